#!/bin/sh
# Records its arguments and asks to be run again.
"$(dirname "$0")/record.sh" "$@"
exit 1
