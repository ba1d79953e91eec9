#pragma once

#include <memory>

#include "sim/world.h"

namespace nearfs::sim {

// One way of using the mount, with the check that goes with it.
class Workload {
 public:
  explicit Workload(World& world) : world_(world), dice_(world.scheduler.dice) {}
  virtual ~Workload() = default;

  // Once the world has started. Returns the file or directory that it works on.
  virtual FileId Find() = 0;
  // A few calls by one program at a site.
  virtual Script Use(size_t site, Future<bool> done) = 0;
  // Once all has been flushed.
  virtual void Check() = 0;

 protected:
  Future<bool> Pause(Duration most) {
    const Future<bool> over(world_.scheduler);
    world_.scheduler.After(world_.scheduler.Upto(most), [over] { over.Set(true); });
    return over;
  }

  // Whether the call succeeded. It may fail only if it was killed, or with `also`.
  template <typename T>
  bool Ok(const Result<T>& result, const char* call, int also = 0) {
    if (result) return true;
    const int code = result.error().code;
    world_.Require(code == EINTR || code == ESHUTDOWN || code == also,
                   std::string(call) + " fails: " + result.error().Message());
    return false;
  }

  World& world_;
  Dice& dice_;
};

// Each puts its file or directory into the export.

// Reads, writes, appends, truncates and stats of one file are linearizable.
std::unique_ptr<Workload> SharedFile(World& world, const char* name);
// So are creates, removes, renames and lookups in one directory, and open files outlive their
// names.
std::unique_ptr<Workload> SharedDirectory(World& world, const char* name);
// Every call on a tree, at whichever site, gives what a plain file system in memory gives, and the
// export ends up equal to that.
std::unique_ptr<Workload> ModelledTree(World& world, const char* name);
// No increment of a counter under a lock is lost.
std::unique_ptr<Workload> LockedCounter(World& world, const char* name);
// Each append to a log whose XLD is revoked ends up in the export, once, or in salvage.
std::unique_ptr<Workload> RevokedLog(World& world, const char* name);
// So does each file that is written in a tree whose XLDs are revoked.
std::unique_ptr<Workload> RevokedTree(World& world, const char* name);
// A file that is replaced again and again is always whole in the export, and ends as last saved.
std::unique_ptr<Workload> SavedDrafts(World& world, const char* name);

}  // namespace nearfs::sim
