nearfs_proto(store)
nearfs_part(store
  SOURCES allocator.cc check.cc checkpointer.cc chore.cc committer.cc disk_store.cc evictor.cc
          extent.cc extent_map.cc file.cc file_table.cc folder.cc frame.cc health.cc index.cc
          journals.cc layout.cc ledger.cc open.cc pool.cc reader.cc recency.cc recorder.cc
          records.cc recovery.cc shipping.cc survey.cc system_disk.cc upkeep.cc writer.cc
          disk_trace.cc observed_disk.cc observed_files.cc
  PUBLIC nearfs_base
  PRIVATE nearfs_store_proto RocksDB::rocksdb-shared)
