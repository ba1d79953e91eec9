#include "store/sim_files.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <rocksdb/system_clock.h>

#include "nearfs/base/checksum.h"

namespace nearfs::store {
namespace {

using rocksdb::FileOptions;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using rocksdb::Slice;
using Debug = rocksdb::IODebugContext;

struct Contents {
  std::string bytes;
  size_t synced = 0;
};
using ContentsPtr = std::shared_ptr<Contents>;

IOStatus Down() { return IOStatus::IOError("the machine has crashed"); }

template <typename Look>
IOStatus Looking(SimMachine& machine, Look look) {
  const std::scoped_lock lock(machine.mutex);
  return machine.down ? Down() : look();
}

// A planned crash comes either just before the change or just after it.
template <typename Change>
IOStatus Changing(SimMachine& machine, Change change) {
  const std::scoped_lock lock(machine.mutex);
  if (machine.down) return Down();
  if (machine.fail_database_writes) return IOStatus::IOError("the write failed");
  if (!machine.Strikes()) return change();
  if (machine.random() % 2 == 0) change();
  machine.CrashAsPlanned();
  return Down();
}

IOStatus ReadAt(SimMachine& machine, const Contents& file, uint64_t offset, size_t most,
                Slice* result, char* scratch) {
  return Looking(machine, [&] {
    const size_t from = std::min(offset, file.bytes.size());
    *result = Slice(scratch, file.bytes.copy(scratch, most, from));
    return IOStatus::OK();
  });
}

class SequentialFile final : public rocksdb::FSSequentialFile {
 public:
  SequentialFile(SimMachine& machine, ContentsPtr file)
      : machine_(machine), file_(std::move(file)) {}

  IOStatus Read(size_t most, const IOOptions&, Slice* result, char* scratch, Debug*) override {
    IOStatus read = ReadAt(machine_, *file_, offset_, most, result, scratch);
    if (read.ok()) offset_ += result->size();
    return read;
  }
  IOStatus Skip(uint64_t bytes) override {
    offset_ += bytes;
    return IOStatus::OK();
  }

 private:
  SimMachine& machine_;
  const ContentsPtr file_;
  uint64_t offset_ = 0;
};

class RandomFile final : public rocksdb::FSRandomAccessFile {
 public:
  RandomFile(SimMachine& machine, ContentsPtr file) : machine_(machine), file_(std::move(file)) {}

  IOStatus Read(uint64_t offset, size_t most, const IOOptions&, Slice* result, char* scratch,
                Debug*) const override {
    return ReadAt(machine_, *file_, offset, most, result, scratch);
  }

 private:
  SimMachine& machine_;
  const ContentsPtr file_;
};

class WritableFile final : public rocksdb::FSWritableFile {
 public:
  WritableFile(SimMachine& machine, ContentsPtr file) : machine_(machine), file_(std::move(file)) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, const IOOptions&, Debug*) override {
    return Changing(machine_, [&] {
      file_->bytes += data.ToStringView();
      return IOStatus::OK();
    });
  }
  IOStatus Sync(const IOOptions&, Debug*) override {
    return Changing(machine_, [&] {
      file_->synced = file_->bytes.size();
      return IOStatus::OK();
    });
  }
  IOStatus Flush(const IOOptions&, Debug*) override { return IOStatus::OK(); }
  IOStatus Close(const IOOptions&, Debug*) override { return IOStatus::OK(); }
  bool IsSyncThreadSafe() const override { return true; }
  uint64_t GetFileSize(const IOOptions&, Debug*) override {
    const std::scoped_lock lock(machine_.mutex);
    return file_->bytes.size();
  }

 private:
  SimMachine& machine_;
  const ContentsPtr file_;
};

class Directory final : public rocksdb::FSDirectory {
 public:
  explicit Directory(std::function<IOStatus()> sync) : sync_(std::move(sync)) {}
  IOStatus Fsync(const IOOptions&, Debug*) override { return sync_(); }
  IOStatus Close(const IOOptions&, Debug*) override { return IOStatus::OK(); }

 private:
  const std::function<IOStatus()> sync_;
};

struct Lock final : rocksdb::FileLock {
  explicit Lock(std::string locked) : path(std::move(locked)) {}
  const std::string path;
};

class SilentLogger final : public rocksdb::Logger {
 public:
  using Logger::Logv;
  void Logv(const char*, va_list) override {}
  size_t GetLogFileSize() const override { return 0; }
};

// After a failed compaction RocksDB sleeps for a second, which closing it would wait for.
class SleeplessClock final : public rocksdb::SystemClockWrapper {
 public:
  SleeplessClock() : SystemClockWrapper(Default()) {}
  const char* Name() const override { return "SleeplessClock"; }
  void SleepForMicroseconds(int) override { std::this_thread::yield(); }
};

// RocksDB 7 offers no way to give a composite Env its clock.
struct EnvAccess : rocksdb::Env {
  static constexpr auto kClock = &EnvAccess::system_clock_;
};

}  // namespace

class SimFiles::FileSystem final : public rocksdb::FileSystem {
 public:
  explicit FileSystem(SimMachine& machine) : machine_(machine) {}
  const char* Name() const override { return "SimFiles"; }

  IOStatus NewSequentialFile(const std::string& path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* out, Debug*) override {
    return WithFile(path,
                    [&](auto file) { *out = std::make_unique<SequentialFile>(machine_, file); });
  }
  IOStatus NewRandomAccessFile(const std::string& path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* out, Debug*) override {
    return WithFile(path, [&](auto file) { *out = std::make_unique<RandomFile>(machine_, file); });
  }
  IOStatus FileExists(const std::string& path, const IOOptions&, Debug*) override {
    return Looking(machine_, [&] {
      return names_.contains(path) || HasFolder(path) ? IOStatus::OK() : IOStatus::NotFound();
    });
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions&, uint64_t* size, Debug*) override {
    return WithFile(path, [&](auto file) { *size = file->bytes.size(); });
  }
  IOStatus GetFileModificationTime(const std::string& path, const IOOptions&, uint64_t* time,
                                   Debug*) override {
    return WithFile(path, [&](auto) { *time = 0; });
  }
  IOStatus GetChildren(const std::string& folder, const IOOptions&, std::vector<std::string>* out,
                       Debug*) override {
    return Looking(machine_, [&] {
      out->clear();
      for (const auto& [path, file] : names_) {
        if (path.starts_with(folder + "/")) out->push_back(path.substr(folder.size() + 1));
      }
      return IOStatus::OK();
    });
  }
  IOStatus IsDirectory(const std::string& path, const IOOptions&, bool* is, Debug*) override {
    return Looking(machine_, [&] {
      *is = HasFolder(path);
      return IOStatus::OK();
    });
  }

  IOStatus NewWritableFile(const std::string& path, const FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* out, Debug*) override {
    return Changing(machine_, [&] {
      const auto file = std::make_shared<Contents>();
      *out = std::make_unique<WritableFile>(machine_, file);
      return Rebind("", path, file);
    });
  }
  IOStatus DeleteFile(const std::string& path, const IOOptions&, Debug*) override {
    return Changing(machine_, [&] { return Rebind(path, "", nullptr); });
  }
  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions&,
                      Debug*) override {
    return Changing(machine_, [&] { return Rebind(from, to, nullptr); });
  }
  IOStatus NewDirectory(const std::string&, const IOOptions&,
                        std::unique_ptr<rocksdb::FSDirectory>* out, Debug*) override {
    *out = std::make_unique<Directory>([this] {
      return Changing(machine_, [this] {
        unsynced_names_.clear();
        return IOStatus::OK();
      });
    });
    return IOStatus::OK();
  }
  IOStatus CreateDirIfMissing(const std::string& path, const IOOptions&, Debug*) override {
    return Looking(machine_, [&] {
      MakeFolder(path);
      return IOStatus::OK();
    });
  }
  IOStatus CreateDir(const std::string& path, const IOOptions& options, Debug* debug) override {
    return CreateDirIfMissing(path, options, debug);
  }
  IOStatus DeleteDir(const std::string&, const IOOptions&, Debug*) override {
    return IOStatus::NotSupported();
  }

  IOStatus LockFile(const std::string& path, const IOOptions&, rocksdb::FileLock** out,
                    Debug*) override {
    return Looking(machine_, [&] {
      if (!locks_.insert(path).second) return IOStatus::IOError("While lock file", path);
      ++machine_.open_handles;
      *out = new Lock(path);
      return IOStatus::OK();
    });
  }
  IOStatus UnlockFile(rocksdb::FileLock* held, const IOOptions&, Debug*) override {
    const std::unique_ptr<Lock> lock(static_cast<Lock*>(held));
    const std::scoped_lock guard(machine_.mutex);
    locks_.erase(lock->path);
    machine_.Close();
    return IOStatus::OK();
  }

  IOStatus NewLogger(const std::string&, const IOOptions&, std::shared_ptr<rocksdb::Logger>* out,
                     Debug*) override {
    *out = std::make_shared<SilentLogger>();
    return IOStatus::OK();
  }
  IOStatus GetAbsolutePath(const std::string& path, const IOOptions&, std::string* out,
                           Debug*) override {
    *out = path;
    return IOStatus::OK();
  }
  IOStatus GetTestDirectory(const IOOptions&, std::string*, Debug*) override {
    return IOStatus::NotSupported();
  }

  bool HasFolder(const std::string& path) const { return folders_.contains(path); }
  void MakeFolder(const std::string& path) { folders_.insert(path); }

  void LosePower(uint64_t seed) {
    const size_t kept = seed % (unsynced_names_.size() + 1);
    if (kept < unsynced_names_.size()) names_ = std::move(unsynced_names_[kept]);
    unsynced_names_.clear();
    for (auto& [path, file] : names_) {
      // By the kind of file, since numbers depend on the timing of compactions.
      std::mt19937_64 random(Checksum(path.substr(path.size() - 3), seed));
      const size_t unsynced = file->bytes.size() - file->synced;
      const size_t survives = random() % 4 == 0 ? unsynced : random() % (unsynced + 1);
      file->bytes.resize(file->synced + survives);
      // A log's later sectors may have been written before an earlier one.
      if (survives > 0 && path.ends_with(".log") && random() % 4 == 0) {
        const size_t hole = file->synced + (random() % survives);
        const size_t end = std::min(RoundUp(hole + 1, 512), file->bytes.size());
        std::fill(&file->bytes[hole], &file->bytes[end], '\0');
      }
      file->synced = file->bytes.size();
    }
  }

 private:
  using Names = std::map<std::string, ContentsPtr>;

  template <typename Use>
  IOStatus WithFile(const std::string& path, Use use) {
    return Looking(machine_, [&] {
      const auto found = names_.find(path);
      if (found == names_.end()) return IOStatus::PathNotFound(path);
      use(found->second);
      return IOStatus::OK();
    });
  }

  // Takes `file` from one name, or as given, and puts it under another, or nowhere.
  IOStatus Rebind(const std::string& from, const std::string& to, ContentsPtr file) {
    if (!from.empty() && !names_.contains(from)) return IOStatus::PathNotFound(from);
    unsynced_names_.push_back(names_);
    if (!from.empty()) file = std::move(names_.extract(from).mapped());
    if (!to.empty()) names_[to] = std::move(file);
    return IOStatus::OK();
  }

  SimMachine& machine_;
  Names names_;
  std::vector<Names> unsynced_names_;  // As they were before each change that is not synced.
  std::set<std::string> folders_;
  std::set<std::string> locks_;
};

SimFiles::SimFiles(SimMachine& machine)
    : files_(std::make_shared<FileSystem>(machine)), env_(rocksdb::NewCompositeEnv(files_)) {
  (*env_).*EnvAccess::kClock = std::make_shared<SleeplessClock>();
}
SimFiles::~SimFiles() = default;

rocksdb::Env* SimFiles::env() { return env_.get(); }
bool SimFiles::HasFolder(const std::string& path) const { return files_->HasFolder(path); }
void SimFiles::MakeFolder(const std::string& path) { files_->MakeFolder(path); }
void SimFiles::LosePower(uint64_t seed) { files_->LosePower(seed); }

}  // namespace nearfs::store
