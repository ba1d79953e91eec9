# shellcheck shell=bash
# What the scripts in tools/ and .ci/ share. Source it from the top of the tree.

# shellcheck disable=SC2034 # Used by those scripts.
readonly BUILD_PACKAGES=(
  ccache cmake fuse3 g++ libabsl-dev libcli11-dev libfuse3-dev libgmock-dev libgrpc++-dev
  libgtest-dev libprotobuf-dev librocksdb-dev libspdlog-dev libssl-dev libtomlplusplus-dev
  libxxhash-dev mold ninja-build nlohmann-json3-dev pkg-config prometheus-cpp-dev
  protobuf-compiler protobuf-compiler-grpc python3
  # RocksDB's and gRPC's CMake files look for these.
  libbz2-dev libc-ares-dev libgflags-dev liblz4-dev libre2-dev libsnappy-dev libzstd-dev zlib1g-dev
  # The tests' targets are configured in every build.
  libbenchmark-dev librapidcheck-dev
)

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
install_packages() {
  local package missing=()
  for package in "$@"; do
    if [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0
  echo "Installing ${missing[*]}"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends "${missing[@]}"
}

# build PRESET [TARGET...]. NEARFS_WERROR=ON makes warnings errors.
build() {
  local preset=$1
  shift
  # With these, clones in different folders share ccache's results.
  export CCACHE_BASEDIR=$PWD CCACHE_NOHASHDIR=1
  cmake --preset "$preset" --log-level=WARNING ${NEARFS_WERROR:+"-DNEARFS_WERROR=$NEARFS_WERROR"} \
    >/dev/null
  cmake --build --preset "$preset" --parallel "$(nproc)" --target "${@:-all}"
}
