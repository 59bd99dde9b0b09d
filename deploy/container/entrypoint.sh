#!/bin/sh
# numba ignores a cache that it cannot write to, so it gets a copy of the kernels that the image was built with.
cp -R "$(dirname "$0")/kernels/." "$NUMBA_CACHE_DIR" || echo "mount a tmpfs on /tmp, or every start compiles" >&2
exec windcast "$@"
