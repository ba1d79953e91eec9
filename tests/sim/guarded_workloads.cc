#include <fcntl.h>

#include <fstream>
#include <iterator>
#include <set>

#include <fmt/format.h>

#include "nearfs/base/unique_fd.h"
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
    const std::string salvaged = Salvaged();
    world_.Require(!log.contains('\0'), "the log has zeros");
    for (const std::string& record : acknowledged_) {
      world_.Require(log.contains(record) || salvaged.contains(record), "lost record " + record);
      world_.Require(log.find(record) == log.rfind(record), "repeated record " + record);
    }
  }

 private:
  std::string Salvaged() {
    const std::filesystem::path out = world_.folder / "salvage";
    std::filesystem::create_directory(out);
    const UniqueFd folder(open(out.c_str(), O_RDONLY | O_DIRECTORY));
    std::string all;
    for (const auto& site : world_.sites) {
      const auto list = site->cache()->ExportSalvage(folder.get());
      if (!Ok(list, "salvage export")) continue;
      for (const report::SalvageList::Item& item : list->items()) {
        ++world_.findings.seen["files salvaged"];
        world_.Require(item.path().starts_with(name_), item.path() + " went to salvage");
        all += world_.ReadExport("../salvage/" + item.path());
      }
    }
    return all;
  }

  const char* name_;
  FileId id_{};
  uint64_t last_ = 0;
  std::vector<std::string> acknowledged_;
};

}  // namespace

std::unique_ptr<Workload> LockedCounter(World& world, const char* name) {
  return std::make_unique<Counter>(world, name);
}

std::unique_ptr<Workload> RevokedLog(World& world, const char* name) {
  return std::make_unique<Log>(world, name);
}

}  // namespace nearfs::sim
