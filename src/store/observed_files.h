#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "nearfs/store/observed_disk.h"

namespace nearfs::store {

// Tells an observer, which must outlive it, about one file.
class FileReporter {
 public:
  FileReporter(const DiskObserver& observer, std::string_view path)
      : observer_(observer), name_(path.substr(path.find_last_of('/') + 1)) {}

  void operator()(DiskEvent::Action action, Range range = {}) const {
    observer_({.action = action, .file = name_, .range = range});
  }

 private:
  const DiskObserver& observer_;
  const std::string name_;
};

// RocksDB's files in `env`, or in its default if that is null. Both arguments must outlive it.
std::shared_ptr<rocksdb::Env> ObserveFiles(rocksdb::Env* env, const DiskObserver& observer);

}  // namespace nearfs::store
