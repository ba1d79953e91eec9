#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "store/sim_machine.h"

namespace nearfs::store {

// The files that RocksDB keeps on a SimDisk. They are only ever appended to. Power loss keeps some
// of each file's unsynced end, and a prefix of the changes to names since a folder was last synced.
class SimFiles {
 public:
  explicit SimFiles(SimMachine& machine);
  ~SimFiles();

  rocksdb::Env* env();

  // The caller holds the machine's lock.
  bool HasFolder(const std::string& path) const;
  void MakeFolder(const std::string& path);
  void LosePower(uint64_t seed);

 private:
  class FileSystem;
  const std::shared_ptr<FileSystem> files_;
  const std::unique_ptr<rocksdb::Env> env_;
};

}  // namespace nearfs::store
