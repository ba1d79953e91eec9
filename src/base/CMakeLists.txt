nearfs_part(base
  SOURCES check.cc checksum.cc clock.cc database.cc io.cc range_set.cc result.cc text.cc
          thread_pool.cc
  PUBLIC absl::base absl::btree absl::flat_hash_map absl::flat_hash_set absl::strings
         spdlog::spdlog Threads::Threads
  PRIVATE PkgConfig::xxhash RocksDB::rocksdb-shared)
