#pragma once

#include <deque>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "nearfs/cache/cache.h"
#include "nearfs/cache/file_system.h"
#include "nearfs/cache/kernel.h"
#include "sim/scheduler.h"
#include "store/sim_disk.h"

namespace nearfs::sim {

// An open file. It does not outlive its mount.
struct Handle {
  FileId file{};
  cache::Opened opened;
  uint64_t mount = 0;
};

// A host with the real cache engine and store, under a model of the kernel that keeps attributes
// and pages for as long as it is allowed to.
//
// A call fails with EINTR if its process or the daemon is killed, and may then still take effect.
// It fails with ESHUTDOWN if it never reached a daemon.
class Site final : private cache::Kernel {
 public:
  template <typename T>
  using Answer = Future<Result<T>>;

  Site(Scheduler& scheduler, cache::Cache::Options options);
  ~Site() override { Kill(); }

  Status Start();
  void Kill();
  // Programs have called fsync on `synced` just before.
  void CutPower(const std::vector<FileId>& synced);
  void KillOneCaller();

  // Null while the daemon is down.
  cache::Cache* cache() { return daemon_ ? daemon_->cache.get() : nullptr; }
  uint64_t mount() const { return mount_; }

  Answer<cache::Stat> Lookup(FileId directory, const char* name);
  Answer<Handle> Create(FileId directory, const char* name, uint32_t mode);
  // A directory or, with a target, a symlink.
  Answer<cache::Stat> Make(FileId directory, const char* name, const char* target = nullptr);
  Answer<bool> Link(FileId file, FileId directory, const char* name);
  Answer<bool> Remove(FileId directory, const char* name, bool is_directory = false);
  Answer<bool> Rename(FileId directory, const char* from, FileId new_directory, const char* to,
                      cache::RenameMode mode = cache::RenameMode::kReplace);
  Answer<bool> SetMode(FileId file, uint32_t mode);
  Answer<Attributes> Stat(FileId file);
  Answer<std::string> ReadLink(FileId file);
  // The first page of a listing, which has all of a small directory.
  Answer<std::set<std::string>> List(FileId directory);

  Answer<uint64_t> Size(FileId file);
  Answer<Handle> Open(FileId file, bool read, bool write);
  void Sync(const Handle& handle);
  void Close(const Handle& handle);
  // The whole file, which is at most 1 MiB.
  Answer<std::string> Read(const Handle& handle, bool through_pages);
  Answer<bool> Write(const Handle& handle, uint64_t offset, const std::string& data, bool append);
  Answer<bool> Truncate(const Handle& handle, uint64_t size);
  Answer<bool> SetLock(const Handle& handle, LockType type, bool wait);

 private:
  struct Daemon {
    Threads events;
    Threads disk;
    std::unique_ptr<store::Store> store;
    std::unique_ptr<cache::Cache> cache;
    bool mounted = false;
  };
  struct Inode {
    uint64_t size = 0;
    Instant size_until;
    std::shared_ptr<std::string> pages;
    bool locked = false;  // By a write.
    std::deque<Task> writers;
  };

  void Invalidate(FileId file, const Stale& stale, Task done) override;

  // Runs `start(files, call)` unless `mount` is over.
  template <typename T, typename Starter>
  void Issue(const Answer<T>& answer, uint64_t mount, const Starter& start,
             std::function<void()> on_error = nullptr);
  Answer<bool> Change(const Handle& handle,
                      std::function<void(const cache::Call::Ptr&, std::function<void()>)> start);

  Scheduler& scheduler_;
  cache::Cache::Options options_;
  store::SimDisk disk_;
  std::unique_ptr<Daemon> daemon_;
  uint64_t mount_ = 0;
  std::vector<cache::Call::Ptr> calls_;
  std::map<FileId, Inode> inodes_;
};

}  // namespace nearfs::sim
