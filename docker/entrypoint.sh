#!/bin/sh
# Run a command with the compiled kernels. numba reads only a cache that it could also write to.
mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$(dirname "$0")/../kernels/." "$NUMBA_CACHE_DIR" ||
    echo "Kernels will be compiled anew. Make $NUMBA_CACHE_DIR writable, with --tmpfs /tmp." >&2
exec "$@"
