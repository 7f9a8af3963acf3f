package workload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// DeadlineSuffix ends the names under which Contents reports when keys expire.
const DeadlineSuffix = " (deadline)"

// Contents returns all that a server holds, as text under the name "db/key".
// It leaves out what Redis 7.0 does not replicate exactly: the clocks and
// counters of consumer groups.
func Contents(ctx context.Context, addr string) (map[string]string, error) {
	client := redis.NewClient(&redis.Options{Addr: addr, Protocol: 2, MaxRetries: -1, ReadTimeout: -1, ContextTimeoutEnabled: true})
	conn := client.Conn()
	contents := map[string]string{}
	var err error
	for db := 0; db < 16 && err == nil; db++ {
		err = readDatabase(ctx, conn, db, contents)
	}
	return contents, errors.Join(err, conn.Close(), client.Close())
}

func readDatabase(ctx context.Context, conn *redis.Conn, db int, contents map[string]string) error {
	if err := conn.Select(ctx, db).Err(); err != nil {
		return err
	}
	keys, err := conn.Keys(ctx, "*").Result()
	if err != nil {
		return err
	}
	for _, key := range keys {
		name := fmt.Sprintf("%d/%s", db, key)
		value, err := readValue(ctx, conn, key)
		deadline, deadlineErr := conn.Do(ctx, "PEXPIRETIME", key).Int64()
		if deadline == -2 {
			continue // it expired meanwhile
		}
		if err := errors.Join(err, deadlineErr); err != nil {
			return fmt.Errorf("reading %s: %w", name, err)
		}
		if contents[name] = value; deadline >= 0 {
			contents[name+DeadlineSuffix] = fmt.Sprint(deadline)
		}
	}
	return nil
}

func readValue(ctx context.Context, conn *redis.Conn, key string) (string, error) {
	kind, err := conn.Type(ctx, key).Result()
	var value any
	switch kind {
	case "string":
		value, err = conn.Get(ctx, key).Result()
	case "list":
		value, err = conn.LRange(ctx, key, 0, -1).Result()
	case "hash":
		value, err = conn.HGetAll(ctx, key).Result()
	case "set":
		var members []string
		members, err = conn.SMembers(ctx, key).Result()
		value = slices.Sorted(slices.Values(members))
	case "zset":
		var members []redis.Z
		members, err = conn.ZRangeWithScores(ctx, key, 0, -1).Result()
		// Redis keeps the sign of -0 only in a large sorted set.
		value = strings.ReplaceAll(fmt.Sprint(members), "{-0 ", "{0 ")
	case "stream":
		value, err = readStream(ctx, conn, key)
	}
	return fmt.Sprintf("%s %q", kind, value), err
}

func readStream(ctx context.Context, conn *redis.Conn, key string) ([]string, error) {
	entries, err := conn.Do(ctx, "XRANGE", key, "-", "+").Result()
	if err != nil {
		return nil, err
	}
	info, err := conn.XInfoStreamFull(ctx, key, 1<<30).Result()
	if err != nil {
		return nil, err
	}
	parts := []string{fmt.Sprint(entries), fmt.Sprint(info.LastGeneratedID, " ", info.MaxDeletedEntryID, " ", info.EntriesAdded)}
	for _, group := range info.Groups {
		parts = append(parts, group.Name+" at "+group.LastDeliveredID)
		for _, consumer := range group.Consumers {
			for _, pending := range consumer.Pending {
				parts = append(parts, pending.ID+" with "+consumer.Name)
			}
		}
	}
	return parts, nil
}
