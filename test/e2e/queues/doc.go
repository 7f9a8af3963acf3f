// Package queues tests real job queues and clients, unchanged, through changes of
// primary. They connect with the settings that docs/guides/applications.md prints.
package queues
