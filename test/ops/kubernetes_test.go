package ops

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"

	"github.com/picket-ha/picket/internal/fleettest"
)

// manifest holds the objects of one file.
type manifest struct {
	set      appsv1.StatefulSet
	config   corev1.ConfigMap
	budget   policyv1.PodDisruptionBudget
	services []corev1.Service
}

// decode is as strict as the API server: an unknown, miscased or repeated field is an error.
func decode(t *testing.T, file string) (m manifest) {
	for document := range strings.SplitSeq(read(t, inCheckout("deploy/kubernetes/"+file)), "\n---\n") {
		var kind metav1.TypeMeta
		fleettest.Check(t, yaml.Unmarshal([]byte(document), &kind))
		var object any
		switch kind.APIVersion + " " + kind.Kind {
		case "v1 Namespace":
			object = new(corev1.Namespace)
		case "v1 ConfigMap":
			object = &m.config
		case "v1 Service":
			m.services = append(m.services, corev1.Service{})
			object = &m.services[len(m.services)-1]
		case "apps/v1 StatefulSet":
			object = &m.set
		case "policy/v1 PodDisruptionBudget":
			object = &m.budget
		default:
			t.Fatalf("%s: unexpected %v", file, kind)
		}
		data, err := yaml.YAMLToJSONStrict([]byte(document))
		fleettest.Check(t, err)
		if faults, err := json.UnmarshalStrict(data, object); err != nil || len(faults) > 0 {
			t.Fatalf("%s: %s: %v %v", file, kind.Kind, err, faults)
		}
	}
	return m
}

func (m manifest) container() corev1.Container { return m.set.Spec.Template.Spec.Containers[0] }

// environment is that of the first pod, expanded as the kubelet does.
func (m manifest) environment() (env []string) {
	var known []string
	for _, variable := range m.container().Env {
		value := strings.NewReplacer(known...).Replace(variable.Value)
		if from := variable.ValueFrom; from != nil && from.FieldRef != nil {
			value = m.set.Name + "-0"
		} else if from != nil {
			value = "secret"
		}
		known, env = append(known, "$("+variable.Name+")", value), append(env, variable.Name+"="+value)
	}
	return env
}

func TestKubernetesManifests(t *testing.T) {
	var kustomization struct{ Resources []string }
	fleettest.Check(t, yaml.Unmarshal([]byte(read(t, inCheckout("deploy/kubernetes/kustomization.yaml"))), &kustomization))
	configs, hosts := "", []string{}
	for _, file := range kustomization.Resources {
		m := decode(t, file)
		if m.set.Name == "" {
			continue
		}
		checkSelectors(t, m)
		configs += checkConfig(t, m)
		for i := range *m.set.Spec.Replicas {
			hosts = append(hosts, fmt.Sprintf("%s-%d.%s.%s.svc", m.set.Name, i, m.set.Spec.ServiceName, m.set.Namespace))
		}
	}
	if len(hosts) != 6 || !fleettest.ContainsAll(configs, hosts...) {
		t.Errorf("the configs do not name all of %q:\n%s", hosts, configs)
	}
}

func checkSelectors(t *testing.T, m manifest) {
	pod := m.set.Spec.Template
	selectors := []map[string]string{
		m.set.Spec.Selector.MatchLabels, m.budget.Spec.Selector.MatchLabels,
		pod.Spec.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution[0].LabelSelector.MatchLabels,
	}
	for _, service := range m.services {
		selectors = append(selectors, service.Spec.Selector)
	}
	for _, selector := range selectors {
		if !labels.Equals(selector, pod.Labels) {
			t.Errorf("%s: %v does not select just its pods", m.set.Name, selector)
		}
	}
	if !slices.ContainsFunc(m.services, func(s corev1.Service) bool {
		return s.Name == m.set.Spec.ServiceName && s.Spec.ClusterIP == corev1.ClusterIPNone && s.Spec.PublishNotReadyAddresses
	}) {
		t.Errorf("%s: no headless service names its pods before they are ready", m.set.Name)
	}
}

// checkConfig returns the config in force in the first pod.
func checkConfig(t *testing.T, m manifest) string {
	c := m.container()
	role, name := c.Args[0], filepath.Base(c.Args[1])
	check := fleettest.Command(fleettest.Binary(t), "check-config", "--"+role, write(t, filepath.Join(t.TempDir(), name), m.config.Data[name]))
	check.Env = append(os.Environ(), m.environment()...)
	config := output(t, check)
	for _, port := range c.Ports {
		directive := map[string]string{"redis": "port", "http": "http-port"}[port.Name]
		if !strings.Contains("\n"+config, fmt.Sprintf("\n%s %d\n", directive, port.ContainerPort)) {
			t.Errorf("%s does not listen on %d:\n%s", role, port.ContainerPort, config)
		}
	}
	return config
}

func TestPreStopHookMovesOnlyAPrimary(t *testing.T) {
	t.Parallel()
	m := decode(t, "nodes.yaml")
	f := fleettest.Start(t, fleettest.Options{Password: "secret", Leased: true, Durable: true})
	stop := func(node *fleettest.Process) {
		args := slices.Clone(m.container().Lifecycle.PreStop.Exec.Command[1:])
		args[slices.Index(args, "cache")] = fleettest.Group
		local := strings.NewReplacer("picket.picket.svc:26379", f.Sentinels[0].Addr(), "picket-node-0.picket-node.picket.svc:6379", node.Addr())
		hook := fleettest.Command(fleettest.Binary(t), args...)
		for _, variable := range m.environment() {
			hook.Env = append(hook.Env, local.Replace(variable))
		}
		if !slices.Contains(hook.Env, "PICKET_SENTINEL="+f.Sentinels[0].Addr()) {
			t.Fatalf("the hook would not ask this fleet: %q", hook.Env)
		}
		output(t, hook)
	}

	stop(f.B)
	f.A.AwaitInfo("role", "master")
	if events := f.Events("+try-failover"); len(events) > 0 {
		t.Fatalf("stopping a replica led to %v", events)
	}
	stop(f.A)
	fleettest.Check(t, f.A.Info().Expect("role", "slave")) // by the time the hook returns
	f.Converges(f.B, f.C)
}
