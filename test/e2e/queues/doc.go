// Package queues tests real job queues, unchanged, through a failover of Picket nodes.
package queues
