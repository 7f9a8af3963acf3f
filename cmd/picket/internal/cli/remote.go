package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/tlsconf"
)

const (
	sentinelPort = "26379"
	nodePort     = "6379"
	// envAnnotation holds the name of a flag's environment variable.
	envAnnotation = "env"
)

// remote is the run of a command that talks to a fleet.
type remote struct {
	// Config is complete by the time the command's work begins.
	survey.Config
	cmd  *cobra.Command
	out  *printer
	json bool
	tls  tlsFlags
}

type tlsFlags struct {
	on                        bool
	ca, cert, key, serverName string
}

// withFleet gives cmd the flags that reach a fleet, and completes its first
// argument with the names of the groups.
func withFleet(cmd *cobra.Command, work func(r *remote, args []string) error) *cobra.Command {
	r := &remote{cmd: cmd}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.StringSliceVarP(&r.Sentinels, "sentinel", "s", []string{"127.0.0.1:" + sentinelPort}, "sentinels to start from, as `HOST:PORT,...`")
	flags.BoolVar(&r.NoDiscovery, "no-discovery", false, "do not go on to the other sentinels that they name")
	flags.StringVar(&r.Dialer.User, "user", "", "the sentinels' ACL `USER`")
	flags.StringVar(&r.Dialer.Password, "password", "", "the sentinels' `PASSWORD`; ps shows a flag, so prefer the variable")
	flags.BoolVar(&r.tls.on, "tls", false, "use TLS, as any --tls-* flag implies")
	flags.StringVar(&r.tls.ca, "tls-ca-cert", "", "trust the authorities in this `FILE`, not the system's")
	flags.StringVar(&r.tls.cert, "tls-cert", "", "the client certificate's `FILE`")
	flags.StringVar(&r.tls.key, "tls-key", "", "the `FILE` of its key")
	flags.StringVar(&r.tls.serverName, "tls-server-name", "", "the `NAME` that servers' certificates must have")
	flags.DurationVar(&r.Dialer.Timeout, "timeout", respclient.DefaultTimeout, "how long to wait for each connection and reply")
	flags.VisitAll(fromEnvironment)
	flags.BoolVar(&r.json, "json", false, "print JSON")
	cmd.Flags().SortFlags = false
	cmd.Flags().AddFlagSet(flags)

	cmd.RunE = action(func(_ *cobra.Command, args []string) error {
		if err := r.prepare(); err != nil {
			return err
		}
		return oneLine(work(r, args))
	})
	rest := cmd.ValidArgsFunction
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return r.groupNames(), cobra.ShellCompDirectiveNoFileComp
		}
		if rest != nil {
			return rest(cmd, args, prefix)
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return cmd
}

// fromEnvironment lets a variable stand in for a flag. It is read when the
// command runs, so that --help never shows a password as a default.
func fromEnvironment(f *pflag.Flag) {
	fromVariable(f, "PICKET_"+strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_")))
}

func fromVariable(f *pflag.Flag, name string) {
	f.Annotations = map[string][]string{envAnnotation: {name}}
	f.Usage += " [$" + name + "]"
}

// oneLine keeps what a server or a user wrote from acting on the terminal.
func oneLine(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.As(err, new(usageError)):
		return usagef("%s", human.Text(err.Error()))
	}
	return errors.New(human.Text(err.Error()))
}

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func (r *remote) prepare() (err error) {
	r.out = newPrinter(r.cmd.OutOrStdout())
	if err := readEnvironment(r.cmd.Flags()); err != nil {
		return err
	}
	if r.Dialer.Timeout <= 0 || len(r.Sentinels) == 0 {
		return usagef("--sentinel needs an address, and --timeout a time above zero")
	}
	if err := parseAddrs(r.Sentinels, sentinelPort); err != nil {
		return err
	}
	r.Dialer.TLS, err = r.tls.config()
	return err
}

// readEnvironment sets each flag that was not given from its variable.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		for _, name := range f.Annotations[envAnnotation] {
			if value := os.Getenv(name); value != "" && !f.Changed && f.Value.Set(value) != nil {
				err = usagef("$%s is %q, which is no valid --%s", name, value, f.Name)
			}
		}
	})
	return err
}

// parseAddrs puts each address in its full form.
func parseAddrs(addrs []string, defaultPort string) (err error) {
	for i := 0; i < len(addrs) && err == nil; i++ {
		addrs[i], err = parseAddr(addrs[i], defaultPort)
	}
	return err
}

// parseAddr reads HOST or HOST:PORT.
func parseAddr(addr, defaultPort string) (string, error) {
	if strings.ContainsAny(addr, "@/") { // it may hold a password, so it is not repeated
		return "", usagef("an address is HOST:PORT, not a URL; a login goes in --user and --password")
	}
	addr = strings.TrimSpace(addr)
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		host, port = strings.Trim(addr, "[]"), defaultPort
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 || host == "" || strings.Contains(host, ":") && net.ParseIP(host) == nil {
		return "", usagef("%q is not an address: write HOST:PORT, or [IPV6]:PORT", addr)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

func (f tlsFlags) config() (*tls.Config, error) {
	if f == (tlsFlags{}) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: f.serverName}
	if f.cert != "" || f.key != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, cmp.Or(f.key, f.cert))
		if err != nil {
			return nil, fmt.Errorf("cannot load --tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if f.ca == "" {
		return config, nil
	}
	pem, err := os.ReadFile(f.ca)
	if err != nil {
		return nil, fmt.Errorf("cannot load --tls-ca-cert: %w", err)
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--tls-ca-cert %s holds no certificate in PEM", f.ca)
	}
	if f.serverName == "" {
		// Under a private authority the chain is checked and the name is not, as
		// between the sentinels: most fleets go by addresses that no certificate lists.
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error { return tlsconf.VerifyChain(state, config.RootCAs) }
	}
	return config, nil
}

func (r *remote) context() context.Context { return r.cmd.Context() }

// survey looks at the group that args start with, or at all groups.
func (r *remote) survey(args []string) (*survey.Fleet, error) {
	if len(args) > 0 {
		if r.Group = args[0]; r.Group == "" {
			return nil, usagef("the group's name is empty")
		}
	}
	fleet, err := survey.Take(r.context(), r.Config)
	if errors.Is(err, survey.ErrNoSuchGroup) {
		return nil, errNoGroup(r.Group)
	}
	if unanswered, ok := errors.AsType[survey.Unanswered](err); ok {
		switch kind := unanswered[0].Fault.Kind; {
		case kind == respclient.FaultAuth:
			return nil, fmt.Errorf("%w; check --user and --password, or $PICKET_PASSWORD", err)
		case kind == respclient.FaultTLS:
			return nil, fmt.Errorf("%w; check --tls-ca-cert, --tls-cert and --tls-key", err)
		case !r.cmd.Flags().Changed("sentinel") && os.Getenv("PICKET_SENTINEL") == "":
			return nil, fmt.Errorf("%w; name one with --sentinel HOST:PORT", err)
		}
	}
	return fleet, err
}

func errNoGroup(name string) error {
	return fmt.Errorf("%w %q; picket status lists those that the sentinels watch", survey.ErrNoSuchGroup, name)
}

func (r *remote) groupNames() (names []string) {
	if r.prepare() != nil {
		return nil
	}
	r.NoDiscovery, r.Dialer.Timeout = true, min(r.Dialer.Timeout, time.Second)
	fleet, err := r.survey(nil)
	if err != nil {
		return nil
	}
	for _, c := range fleet.Clusters {
		names = append(names, c.Name)
	}
	for _, g := range fleet.Groups {
		names = append(names, g.Name)
	}
	// Some shells evaluate what they are offered.
	return slices.DeleteFunc(names, func(name string) bool { return human.Command(name) != name })
}

// takes checks the number of arguments, and answers a wrong one with the command's form.
// A negative most means no limit.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("the form is: %s", cmd.UseLine())
		}
		return nil
	}
}
