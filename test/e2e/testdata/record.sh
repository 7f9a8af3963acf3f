#!/bin/sh
# Appends its arguments to the file "calls" in the working directory.
echo "$(printf '%s|' "$@")" >>calls
