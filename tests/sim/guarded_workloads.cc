
#include <fstream>
#include <iterator>
#include <set>

#include <fmt/format.h>

#include "sim/workload.h"

namespace nearfs::sim {
namespace {

std::string Digits(uint64_t number) { return fmt::format("{:07}\n", number); }

class Counter final : public Workload {
 public:
  Counter(World& world, const char* name) : Workload(world), name_(name) {
    std::ofstream(world.exported / name) << Digits(0);
  }

  FileId Find() override { return id_ = world_.Find(kRootId, name_); }

  // Once a lock is lost with the lease, its open gives EIO.
  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    const Result<Handle> handle = co_await at.Open(id_, true, true);
    for (uint64_t left = Ok(handle, "open") ? dice_.Between(1, 3) : 0; left > 0; --left) {
      const bool writes = !dice_.OneIn(3);
      const Result<bool> locked = co_await at.SetLock(
          *handle, writes ? LockType::kWrite : LockType::kRead, !dice_.OneIn(4));
      if (!locked && locked.error().code == EIO) break;
      if (!Ok(locked, "lock", EAGAIN)) continue;
      const Result<std::string> before = co_await at.Read(*handle, false);
      if (!Ok(before, "read", EIO)) break;
      co_await Pause(dice_.OneIn(8) ? 2s : 20ms);
      if (writes) {
        const uint64_t next = std::stoull(*before) + 1;
        const std::string digits = Digits(next);
        ++tried_;
        const Result<bool> written = co_await at.Write(*handle, 0, digits, false);
        if (!Ok(written, "write", EIO)) break;
        world_.Require(values_.insert(next).second, fmt::format("{} was written twice", next));
      } else {
        const Result<std::string> after = co_await at.Read(*handle, dice_.OneIn(4));
        if (!Ok(after, "read", EIO)) break;
        world_.Require(*after == *before, "the counter has changed under a read lock");
      }
      const Result<bool> unlocked = co_await at.SetLock(*handle, LockType::kNone, false);
      Ok(unlocked, "unlock");
    }
    if (handle) at.Close(*handle);
    done.Set(true);
  }

  void Check() override {
    const uint64_t last = std::stoull(world_.ReadExport(name_));
    world_.Require(last >= values_.size() && last <= tried_,
                   fmt::format("the counter is {} after {} increments", last, values_.size()));
  }

 private:
  const char* name_;
  FileId id_{};
  std::set<uint64_t> values_;
  uint64_t tried_ = 0;
};

class Log final : public Workload {
 public:
  Log(World& world, const char* name) : Workload(world), name_(name) {
    std::ofstream(world.exported / name) << Digits(0);
  }

  FileId Find() override {
    id_ = world_.Find(kRootId, name_);
    world_.monitor.AllowRevokes(id_);
    return id_;
  }

  // In write-around mode a write that goes to salvage fails.
  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    const Result<Handle> handle = co_await at.Open(id_, false, true);
    for (uint64_t left = Ok(handle, "open") ? dice_.Between(1, 4) : 0; left > 0; --left) {
      const std::string record = Digits(++last_);
      const Result<bool> written = co_await at.Write(*handle, 0, record, true);
      if (Ok(written, "append", EIO)) acknowledged_.push_back(record);
      if (dice_.OneIn(10)) world_.Revoke(name_);
      co_await Pause(dice_.OneIn(4) ? 2s : 20ms);
    }
    if (handle) at.Close(*handle);
    done.Set(true);
  }

  void Check() override {
    const std::string log = world_.ReadExport(name_);
    const std::string salvaged = world_.Salvaged(name_);
    world_.Require(!log.contains('\0'), "the log has zeros");
    for (const std::string& record : acknowledged_) {
      world_.Require(log.contains(record) || salvaged.contains(record), "lost record " + record);
      world_.Require(log.find(record) == log.rfind(record), "repeated record " + record);
    }
  }

 private:
  const char* name_;
  FileId id_{};
  uint64_t last_ = 0;
  std::vector<std::string> acknowledged_;
};

class Nursery final : public Workload {
 public:
  Nursery(World& world, const char* name) : Workload(world), name_(name) {
    std::filesystem::create_directory(world.exported / name);
  }

  FileId Find() override {
    id_ = world_.Find(kRootId, name_);
    world_.monitor.AllowRevokes(id_);
    return id_;
  }

  // Once a revoke has voided what a site has made, calls on that may fail in any way.
  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    const std::string folder = std::to_string(++last_);
    const Result<cache::Stat> made = co_await at.Make(id_, folder.c_str());
    for (uint64_t left = made ? dice_.Between(1, 3) : 0; left > 0; --left) {
      const std::string record = Digits(++last_);
      const std::string name = std::to_string(last_);
      const Result<Handle> handle = co_await at.Create(made->file, "new", 0600);
      if (!handle) break;
      const Result<bool> written = co_await at.Write(*handle, 0, record, false);
      at.Sync(*handle);
      at.Close(*handle);
      if (written) acknowledged_.push_back(record);
      if (dice_.OneIn(8)) world_.Revoke(name_);
      co_await Pause(dice_.OneIn(4) ? 1s : 1ms);
      const Result<bool> moved =
          co_await at.Rename(made->file, "new", dice_.OneIn(2) ? id_ : made->file, name.c_str());
      if (!moved) break;
    }
    done.Set(true);
  }

  void Check() override {
    const std::string kept = world_.Exported(name_) + world_.Salvaged(name_);
    for (const std::string& record : acknowledged_) {
      world_.Require(kept.contains(record), "lost file " + record);
    }
  }

 private:
  const char* name_;
  FileId id_{};
  uint64_t last_ = 0;
  std::vector<std::string> acknowledged_;
};

// Each site saves a file of its own again and again, as an editor does.
class Drafts final : public Workload {
 public:
  Drafts(World& world, const char* name) : Workload(world), name_(name) {
    for (size_t site = 0; site < desks_.size(); ++site) {
      std::filesystem::create_directories(world.exported / name / std::to_string(site));
    }
  }

  FileId Find() override {
    const FileId top = world_.Find(kRootId, name_);
    for (size_t site = 0; site < desks_.size(); ++site) {
      desks_[site].folder = world_.Find(top, std::to_string(site).c_str());
    }
    return top;
  }

  Script Use(size_t site, Future<bool> done) override {
    Site& at = *world_.sites[site];
    Desk& desk = desks_.at(site);
    const bool idle = !std::exchange(desk.busy, true);
    for (uint64_t left = idle ? dice_.Between(1, 12) : 0; left > 0; --left) {
      const std::string draft = std::to_string(++last_);
      const std::string record = Digits(last_);
      const Result<Handle> handle = co_await at.Create(desk.folder, draft.c_str(), 0600);
      if (!Ok(handle, "create")) break;
      const Result<bool> written = co_await at.Write(*handle, 0, record, false);
      at.Close(*handle);
      if (!Ok(written, "write") || at.mount() != handle->mount) break;
      desk.perhaps.push_back(record);
      const Result<bool> saved = co_await at.Rename(desk.folder, draft.c_str(), desk.folder, "f");
      if (!Ok(saved, "rename")) break;
      at.Sync({.file = desk.folder, .mount = handle->mount});
      // A rename whose caller was killed may still come later, so only one with no rival counts.
      if (at.mount() == handle->mount && desk.perhaps.size() == 1) {
        desk.saved = std::exchange(desk.perhaps, {}).front();
      }
      if (!desk.saved.empty()) CheckExport(site, desk);
    }
    if (idle) desk.busy = false;
    done.Set(true);
  }

  void Check() override {
    for (size_t site = 0; site < desks_.size(); ++site) {
      const Desk& desk = desks_[site];
      if (desk.saved.empty()) continue;
      const std::string found = world_.ReadExport(PathOf(site));
      world_.Require(found == desk.saved || std::ranges::count(desk.perhaps, found) > 0,
                     "the export has draft " + found + " in place of " + desk.saved);
    }
  }

 private:
  struct Desk {
    FileId folder{};
    std::string saved;
    std::vector<std::string> perhaps;
    bool busy = false;
    bool whole_in_export = false;
  };

  std::filesystem::path PathOf(size_t site) const {
    return world_.exported / name_ / std::to_string(site) / "f";
  }

  void CheckExport(size_t site, Desk& desk) {
    const bool whole =
        std::filesystem::exists(PathOf(site)) && !world_.ReadExport(PathOf(site)).empty();
    world_.Require(whole || !desk.whole_in_export, "an empty draft has replaced a whole one");
    desk.whole_in_export = whole;
  }

  const char* name_;
  uint64_t last_ = 0;
  std::array<Desk, 4> desks_;
};

}  // namespace

std::unique_ptr<Workload> SavedDrafts(World& world, const char* name) {
  return std::make_unique<Drafts>(world, name);
}

std::unique_ptr<Workload> RevokedTree(World& world, const char* name) {
  return std::make_unique<Nursery>(world, name);
}

std::unique_ptr<Workload> LockedCounter(World& world, const char* name) {
  return std::make_unique<Counter>(world, name);
}

std::unique_ptr<Workload> RevokedLog(World& world, const char* name) {
  return std::make_unique<Log>(world, name);
}

}  // namespace nearfs::sim
