# shellcheck shell=bash
# Shared by the scripts in ops/: installs what a build needs and points Cargo at a cached RocksDB.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
CACHE=${GRAMSTORE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gramstore}
TARGET=${CARGO_TARGET_DIR:-$ROOT/target}
[[ $TARGET == /* ]] || TARGET=$PWD/$TARGET

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

have() { command -v "$1" >/dev/null 2>&1; }

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs any of the named Debian packages that are missing.
install_packages() {
    local package missing=()
    have apt-get || die "install the equivalents of these Debian packages, then run this again: $*"
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing with apt-get: ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
}

have_libclang() {
    [ -n "${LIBCLANG_PATH:-}" ] || [ "$(uname -s)" = Darwin ] ||
        compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so' >/dev/null
}

install_build_tools() {
    have cargo || die "Rust 1.95 or later is needed; rustup installs it"
    have c++ || install_packages g++
    have python3 || install_packages python3
    have_libclang || install_packages libclang-dev
}

# Prints the available memory in GiB, taking a container's limit into account.
memory_gib() {
    local bytes limit
    bytes=$(awk '/^MemAvailable/ { printf "%.0f", $2 * 1024 }' /proc/meminfo)
    limit=$(cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes 2>/dev/null | head -n 1) || true
    if [[ $limit =~ ^[0-9]{1,18}$ ]] && [ "$limit" -lt "$bytes" ]; then bytes=$limit; fi
    echo $((bytes >> 30))
}

rocksdb_sources() {
    cargo metadata --locked --format-version 1 --manifest-path "$ROOT/Cargo.toml" | python3 -c '
import json, os, sys
packages = json.load(sys.stdin)["packages"]
print(*(os.path.dirname(p["manifest_path"]) for p in packages if p["name"] == "librocksdb-sys"))'
}

# Compiles RocksDB as one translation unit, so that its headers are parsed once instead of 350 times. The defines match
# those that the build script of librocksdb-sys passes on Linux.
compile_rocksdb() {
    local sources=$1 library=$2 work
    mkdir -p "$CACHE"
    work=$(mktemp -d "$CACHE/rocksdb.XXXXXX")
    {
        grep -v -e '^util/build_version.cc' -e '^ *$' "$sources/rocksdb_lib_sources.txt" |
            sed 's|^ *\([^ ]*\) *$|#include "rocksdb/\1"|'
        echo '#include "build_version.cc"'
    } >"$work/all.cc"
    if c++ -c "$work/all.cc" -o "$work/all.o" -std=c++20 -O0 -w -fPIC \
        -ffunction-sections -fdata-sections -include cstdint \
        -I"$sources" -I"$sources/rocksdb" -I"$sources/rocksdb/include" \
        -I"$sources/rocksdb/third-party/gtest-1.8.1/fused-src" \
        -DNDEBUG=1 -DHAVE_ALIGNED_NEW -DHAVE_UINT128_EXTENSION -DOS_LINUX \
        -DROCKSDB_PLATFORM_POSIX -DROCKSDB_LIB_IO_POSIX -DROCKSDB_SCHED_GETCPU_PRESENT \
        -DROCKSDB_AUXV_GETAUXVAL_PRESENT -DROCKSDB_FALLOCATE_PRESENT -DROCKSDB_RANGESYNC_PRESENT &&
        ar crs "$work/librocksdb.a" "$work/all.o"; then
        mkdir -p "$library"
        mv "$work/librocksdb.a" "$library/"
    fi
    rm -rf "$work"
}

# Exports the variables that make librocksdb-sys link the cached library. Where that cannot be
# built, the crate's own slower build takes over.
use_cached_rocksdb() {
    local sources library
    [ -z "${ROCKSDB_LIB_DIR:-}" ] || return 0
    sources=$(rocksdb_sources)
    library=$CACHE/$(basename "$sources")-$(uname -m)
    if [ ! -f "$library/librocksdb.a" ] && [ "$(uname -s)" = Linux ] && [ "$(memory_gib)" -ge 6 ]; then
        say "compiling RocksDB once into $library (about 3 minutes, 5 GB of memory)"
        compile_rocksdb "$sources" "$library"
    fi
    if [ -f "$library/librocksdb.a" ]; then
        export ROCKSDB_LIB_DIR=$library ROCKSDB_STATIC=1
    else
        say "Cargo will compile RocksDB file by file, which takes about 20 minutes of one core"
    fi
}

prepare_build() {
    install_build_tools
    [ -x "$TARGET/release/gramstore" ] || say "a first build takes about 15 minutes on two cores"
    use_cached_rocksdb
}

install_pip() {
    python3 -m pip --version >/dev/null 2>&1 || install_packages python3-pip
}

# All scripts build the same targets with the same features, so no dependency is compiled twice.
build_release() {
    cargo build --manifest-path "$ROOT/Cargo.toml" --locked --release --workspace --lib --bins --examples
}

# build_dist makes a fully optimised build in $DIST: the command with the cluster feature, the C libraries, and
# Ballista's two binaries. They are built together so that DataFusion is compiled once.
DIST=$TARGET/dist
build_dist() {
    [ -x "$DIST/gramstore" ] || say "a first fully optimised build takes about 30 minutes on two cores"
    cargo build --manifest-path "$ROOT/Cargo.toml" --locked --profile dist --lib --bins --package gramstore \
        --package gramstore-c --package gramstore-cluster --package ballista-scheduler --package ballista-executor \
        --features gramstore/cluster,gramstore-cluster/servers
}

# The Python environment for tests and lints.
VENV=$CACHE/venv
run_pip() { "$VENV/bin/pip" --quiet --disable-pip-version-check "$@"; }

install_python_tools() {
    local wanted=$ROOT/tests/python/requirements.txt
    cmp -s "$wanted" "$VENV/requirements.txt" && "$VENV/bin/python" -c '' 2>/dev/null && return
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    say "installing the Python test tools into $VENV"
    python3 -m venv --clear "$VENV"
    run_pip install --requirement "$wanted"
    cp "$wanted" "$VENV/requirements.txt"
}

# The folder of KenLM's own Python module, which tests compare with. It is outside the virtual environment, because
# gramstore-kenlm installs a module of the same name.
REAL_KENLM=$CACHE/kenlm-module
install_kenlm_module() {
    PYTHONPATH=$REAL_KENLM "$VENV/bin/python" \
        -c 'import kenlm; assert kenlm.Model.__module__ == "kenlm"' 2>/dev/null && return
    [ -f "$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
        install_packages python3-dev
    have make || install_packages make
    say "compiling KenLM's Python module into $REAL_KENLM"
    rm -rf "$REAL_KENLM"
    run_pip install --no-deps --target "$REAL_KENLM" kenlm==0.3.0
}

run_pytest() { "$VENV/bin/python" -B -m pytest -q -p no:cacheprovider "$@"; }
