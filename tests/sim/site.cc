#include "sim/site.h"

#include <utility>

#include "nearfs/model/protocol.h"
#include "nearfs/store/open.h"

namespace nearfs::sim {

using cache::Call;
using cache::FileSystem;

Site::Site(Scheduler& scheduler, cache::Cache::Options options)
    : scheduler_(scheduler), options_(options), disk_(scheduler.dice.Seed()) {}

Status Site::Start() {
  auto daemon = std::make_unique<Daemon>(Threads(scheduler_, {}), Threads(scheduler_, 20ms));
  NEARFS_ASSIGN(daemon->store,
                store::Open({.path = "/store",
                             .size_bytes = store::kMinSizeBytes,
                             .journals = 2,
                             .disk = &disk_,
                             .background = &daemon->disk,
                             .current_core = [this] { return scheduler_.dice.Below(2); }}));
  options_.seed = scheduler_.dice.Seed();
  NEARFS_ASSIGN(daemon->cache, cache::Cache::Open(options_, {.store = *daemon->store,
                                                             .clock = scheduler_,
                                                             .events = daemon->events,
                                                             .disk = daemon->disk}));
  daemon->cache->SetKernel(this);
  daemon_ = std::move(daemon);
  cache()->AwaitAttached(
      [this](const Status& attached) { daemon_->mounted = attached.has_value(); });
  return {};
}

void Site::Kill() {
  ++mount_;
  for (const Call::Ptr& call : std::exchange(calls_, {})) call->Fail({.code = EINTR});
  daemon_.reset();
  for (auto& [file, inode] : std::exchange(inodes_, {})) {
    for (Task& writer : inode.writers) writer();
  }
}

void Site::CutPower(const std::vector<FileId>& synced) {
  for (const FileId file : synced) Sync({.file = file, .mount = mount_});
  Kill();
  disk_.CutPower();
}

void Site::KillOneCaller() {
  std::erase_if(calls_, [](const Call::Ptr& call) { return call->ended(); });
  if (!calls_.empty()) calls_[scheduler_.dice.Below(calls_.size())]->Fail({.code = EINTR});
}

// What is cached while the notification runs may stay.
void Site::Invalidate(FileId file, const Stale& stale, Task done) {
  const Inode& now = inodes_[file];
  if ((!stale.metadata || now.size_until < scheduler_.Now()) && stale.pages.empty()) return done();
  daemon_->disk.Post([this, file, stale, pages = now.pages, until = now.size_until,
                      done = std::move(done)]() mutable {
    Inode& inode = inodes_[file];
    if (inode.size_until == until) inode.size_until = {};
    if (inode.pages == pages && !stale.pages.empty()) inode.pages = nullptr;
    done();
  });
}

template <typename T, typename Starter>
void Site::Issue(const Answer<T>& answer, uint64_t mount, const Starter& start,
                 std::function<void()> on_error) {
  if (!daemon_ || !daemon_->mounted || mount != mount_) return answer.Set(Fail(ESHUTDOWN));
  const auto call = std::make_shared<Call>(cache::Caller{}, [answer, on_error](const Error& error) {
    if (on_error) on_error();
    answer.Set(Fail(error));
  });
  calls_.push_back(call);
  start(cache()->file_system(), call);
}

Site::Answer<cache::Stat> Site::Lookup(FileId directory, const char* name) {
  const Answer<cache::Stat> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Lookup(call, {directory, name}, [answer](const cache::Entry& entry) {
      answer.Set(entry.provisional ? Fail(ESHUTDOWN) : Result<cache::Stat>(entry.stat));
    });
  });
  return answer;
}

Site::Answer<Handle> Site::Create(FileId directory, const char* name, uint32_t mode) {
  const Answer<Handle> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Create(call, {directory, name}, {.mode = mode},
                 {.read = true, .write = true, .exclusive = true},
                 [this, answer](const cache::Entry& entry, const cache::Opened& opened) {
                   answer.Set(Handle{.file = entry.stat.file, .opened = opened, .mount = mount_});
                 });
  });
  return answer;
}

Site::Answer<cache::Stat> Site::Make(FileId directory, const char* name, const char* target) {
  const Answer<cache::Stat> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    const auto file = target == nullptr ? cache::NewFile{.mode = S_IFDIR | 0755}
                                        : cache::NewFile{.mode = S_IFLNK | 0777, .target = target};
    files.Make(call, {directory, name}, file,
               [answer](const cache::Entry& entry) { answer.Set(entry.stat); });
  });
  return answer;
}

Site::Answer<bool> Site::Link(FileId file, FileId directory, const char* name) {
  const Answer<bool> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Link(call, file, {directory, name}, [answer](const cache::Entry&) { answer.Set(true); });
  });
  return answer;
}

Site::Answer<bool> Site::Remove(FileId directory, const char* name, bool is_directory) {
  const Answer<bool> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Remove(call, {directory, name}, is_directory, [answer] { answer.Set(true); });
  });
  return answer;
}

Site::Answer<bool> Site::Rename(FileId directory, const char* from, FileId new_directory,
                                const char* to, cache::RenameMode mode) {
  const Answer<bool> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Rename(call, {directory, from}, {new_directory, to}, mode,
                 [answer](bool) { answer.Set(true); });
  });
  return answer;
}

Site::Answer<bool> Site::SetMode(FileId file, uint32_t mode) {
  const Answer<bool> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.SetAttributes(call, file, {.mode = mode},
                        [answer](const cache::Stat&) { answer.Set(true); });
  });
  return answer;
}

Site::Answer<Attributes> Site::Stat(FileId file) {
  const Answer<Attributes> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.GetAttributes(call, file,
                        [answer](const cache::Stat& stat) { answer.Set(stat.attributes); });
  });
  return answer;
}

Site::Answer<std::string> Site::ReadLink(FileId file) {
  const Answer<std::string> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.ReadLink(call, file, [answer](const std::string& target) { answer.Set(target); });
  });
  return answer;
}

Site::Answer<std::set<std::string>> Site::List(FileId directory) {
  const Answer<std::set<std::string>> answer(scheduler_);
  const auto names = std::make_shared<std::set<std::string>>();
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.List(
        call, directory, kAllPositions.begin,
        [names](const cache::ListedEntry& entry) { return names->emplace(entry.name).second; },
        [answer, names] { answer.Set(*names); });
  });
  return answer;
}

Site::Answer<uint64_t> Site::Size(FileId file) {
  const Answer<uint64_t> answer(scheduler_);
  if (const Inode& inode = inodes_[file]; scheduler_.Now() < inode.size_until) {
    answer.Set(inode.size);
    return answer;
  }
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.GetAttributes(call, file, [this, answer](const cache::Stat& stat) {
      inodes_[stat.file].size = stat.attributes.size;
      inodes_[stat.file].size_until = scheduler_.Now() + stat.ttl;
      answer.Set(stat.attributes.size);
    });
  });
  return answer;
}

Site::Answer<Handle> Site::Open(FileId file, bool read, bool write) {
  const Answer<Handle> answer(scheduler_);
  Issue(answer, mount_, [&](FileSystem& files, const Call::Ptr& call) {
    files.Open(call, file, {.read = read, .write = write},
               [this, answer, file](const cache::Opened& opened) {
                 answer.Set(Handle{.file = file, .opened = opened, .mount = mount_});
               });
  });
  return answer;
}

void Site::Sync(const Handle& handle) {
  if (handle.mount != mount_) return;
  calls_.push_back(std::make_shared<Call>(cache::Caller{}, [](const Error&) {}));
  cache()->file_system().Sync(calls_.back(), handle.file, handle.opened.handle, [] {});
}

void Site::Close(const Handle& handle) {
  if (handle.mount == mount_) cache()->file_system().Release(handle.file, handle.opened.handle);
}

Site::Answer<std::string> Site::Read(const Handle& handle, bool through_pages) {
  const Answer<std::string> answer(scheduler_);
  if (const auto pages = inodes_[handle.file].pages; pages && through_pages) {
    answer.Set(handle.mount == mount_ ? Result<std::string>(*pages) : Fail(ESHUTDOWN));
    return answer;
  }
  Issue(answer, handle.mount, [&](FileSystem& files, const Call::Ptr& call) {
    files.Read(call,
               {.file = handle.file,
                .handle = handle.opened.handle,
                .range = Range::At(0, kMiB),
                .for_pages = through_pages},
               [this, answer, handle, through_pages](const cache::ReadReply& reply) {
                 if (through_pages) {
                   inodes_[handle.file].pages = std::make_shared<std::string>(reply.data);
                 }
                 answer.Set(std::string(reply.data));
               });
  });
  return answer;
}

// The kernel lets one change of a file be under way at a time.
Site::Answer<bool> Site::Change(
    const Handle& handle, std::function<void(const Call::Ptr&, std::function<void()>)> start) {
  const Answer<bool> answer(scheduler_);
  const auto unlock = [this, handle] {
    if (handle.mount != mount_) return;
    Inode& inode = inodes_[handle.file];
    inode.size_until = {};
    inode.locked = !inode.writers.empty();
    if (!inode.locked) return;
    scheduler_.After(Duration(), std::move(inode.writers.front()));
    inode.writers.pop_front();
  };
  Task run = [this, answer, handle, unlock, start = std::move(start)] {
    const auto done = [answer, unlock] {
      unlock();
      answer.Set(true);
    };
    Issue(
        answer, handle.mount, [&](FileSystem&, const Call::Ptr& call) { start(call, done); },
        unlock);
  };
  if (handle.mount == mount_ && std::exchange(inodes_[handle.file].locked, true)) {
    inodes_[handle.file].writers.push_back(std::move(run));
  } else {
    run();
  }
  return answer;
}

Site::Answer<bool> Site::Write(const Handle& handle, uint64_t offset, const std::string& data,
                               bool append) {
  return Change(handle, [=, this](const Call::Ptr& call, const std::function<void()>& done) {
    cache()->file_system().Write(call,
                                 {.file = handle.file,
                                  .handle = handle.opened.handle,
                                  .offset = offset,
                                  .data = data,
                                  .append = append},
                                 done);
  });
}

Site::Answer<bool> Site::Truncate(const Handle& handle, uint64_t size) {
  return Change(handle, [=, this](const Call::Ptr& call, const std::function<void()>& done) {
    cache()->file_system().SetAttributes(call, handle.file, {.size = size},
                                         [this, done](const cache::Stat& stat) {
                                           inodes_[stat.file].pages = nullptr;
                                           done();
                                         });
  });
}

Site::Answer<bool> Site::SetLock(const Handle& handle, LockType type, bool wait) {
  const Answer<bool> answer(scheduler_);
  Issue(answer, handle.mount, [&](FileSystem& files, const Call::Ptr& call) {
    const Lock lock{.owner = {.token = Raw(handle.opened.handle)},
                    .type = type,
                    .range = kWholeFile,
                    .handle = handle.opened.handle};
    files.SetLock(call, handle.file, lock, wait, [answer] { answer.Set(true); });
  });
  return answer;
}

}  // namespace nearfs::sim
