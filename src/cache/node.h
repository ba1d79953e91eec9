#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cache/directory.h"
#include "nearfs/base/range_set.h"
#include "nearfs/cache/call.h"
#include "nearfs/model/attributes.h"
#include "nearfs/model/lock_set.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// The low bits of a handle say how the file was opened.
inline constexpr uint64_t kHandleReads = 1;
inline constexpr uint64_t kHandleWrites = 2;
inline constexpr int kHandleModeBits = 2;

// A delegation on its way back to the origin. It is good until it has gone, but for what the flags
// below rule out.
struct Surrender {
  GrantId grant{};
  Level keep = Level::kNone;
  bool at_once = false;       // Do not first serve those who asked for the delegation.
  bool evict = false;         // Then forget the node.
  bool busy = false;          // A step is under way, and will call back.
  bool kernel_shut = false;   // The kernel is given nothing to keep.
  bool kernel_empty = false;  // And it has dropped what it had.
  bool frozen = false;        // No more changes are accepted.
  bool given_up = false;      // The store no longer says that the XLD is held.
  bool discarded = false;
  bool forsaken = false;  // The XLD is void, and the origin will not resume it.
};

struct Delegation {
  Level level = Level::kNone;
  GrantId grant{};
  bool without_locks = false;
  bool whole = false;    // As in wire::Grant.
  bool guessed = false;  // No call has needed it yet.
  bool voided = false;   // It must not be used, and is being surrendered.
  Instant granted;
  Instant recalled;
  Instant synchronous_until;  // The origin has refused the XLD until then.
  std::optional<Surrender> surrender;
};

// Requests about the node that have not been answered.
struct Asked {
  bool data = false;
  bool xld = false;
  bool attributes = false;
  std::vector<uint64_t> positions;
  // Attributes may come without a delegation. They are then good only for the calls that began
  // before they were asked for, so the questions are counted.
  uint32_t probes_sent = 0;
  uint32_t probes_answered = 0;
  struct Probed {
    Attributes attributes;
    Xattrs xattrs;
  };
  std::unique_ptr<Probed> probed;
  // So may single names.
  struct Passed {
    uint32_t list = 0;
    std::string name;
    FileId file{};
  };
  uint32_t lists_sent = 0;
  std::vector<Passed> passed;
};

struct Opens {
  uint32_t all = 0;
  uint32_t writing = 0;
  // Those that can map the file and store to it. While there is one, the kernel gets pages only
  // under an XLD, because it may dirty them without asking.
  uint32_t mapping = 0;
  uint32_t removals = 0;  // Unanswered requests that promised to keep the file closed.
  bool reported = false;  // The origin has been told that the file is open.
};

struct KernelPages {
  uint64_t given = 0;    // Counts reads that filled pages.
  uint64_t dropped = 0;  // The count up to which they have been invalidated.
  uint64_t size = 0;     // The largest size that the kernel may believe.
  // The size before a write whose pages are being dropped. Told of the new one too soon, the kernel
  // would serve the zeros with which it padded the old last page.
  std::optional<uint64_t> size_shown;
  Range written;  // By that write. Pages that are forced out meanwhile have older bytes there.

  bool any() const { return given != dropped; }
};

struct Fetches {
  struct Fetch {
    uint64_t token = 0;
    RangeSet wanted;       // Shrinks as local changes supersede it.
    bool awaited = false;  // A call is parked on it.
    bool only_holes = false;
  };
  std::vector<Fetch> pending;
  Range run;  // What sequential reads have covered.
  bool sequential = false;
  uint64_t ahead_to = 0;
  RangeSet solid;  // The origin has said that there is no hole here.
};

struct Dirt {
  bool any = false;
  bool hurried = false;  // Write-back has been asked for.
  Instant since;
  Instant last;
  std::optional<Error> refusal;  // Why the origin does not take it.
  RangeSet reserved;             // To get room at the origin. A restart forgets this.
  uint64_t reserved_bytes = 0;   // What that takes of the space grant.
};

struct Naming {
  uint64_t last = 0;     // The newest entry of the name log that touches it and is not settled.
  uint64_t born_at = 0;  // The entry that made it, while it has the XLD that it was born with.
  Instant changed;
  std::vector<std::weak_ptr<void>> fences;  // Synchronous changes that local ones must not pass.
};

struct Locks {
  struct Request {
    const Call* call = nullptr;
    Lock lock;
    bool crossed = false;  // Its owner has since dropped locks in the same range.
  };
  LockSet held;  // By this site.
  std::vector<Request> requests;
  // Opens that have lost a lock with the lease, and fail from then on.
  std::vector<HandleId> broken;
};

// A directory as the store has it, of any version.
struct OfflineDirectory {
  struct Child {
    Attributes attributes;
    std::string target;
    bool has_acl = false;
  };
  Directory names;
  absl::btree_map<FileId, Child> children;
};

// What the cache knows of one file. All of it is guarded by the node's lock: a function that takes
// a Node& needs that held.
struct Node {
  struct Waiter {
    Call::Ptr call;
    Lack lack{};
  };

  FileId id{};
  // Under which the store has the file: its id, unless salvaged changes have taken that.
  FileId key{};
  Instant used;

  // As of `version`. Current only under a delegation.
  bool described = false;
  Attributes attributes;
  Version version{};
  Version content_version{};
  bool stored = false;  // The store's bytes for this file are those of `content_version`.
  uint64_t device = 0;
  std::string target;
  // Not known for a while after a restart, as labels do not have them.
  std::optional<Xattrs> xattrs;
  bool had_acl = false;  // By its label, or its directory's listing.
  std::unique_ptr<Directory> directory;
  std::unique_ptr<OfflineDirectory> offline_directory;
  FileId parent{};   // Exact for a directory.
  std::string name;  // Only for reports.

  bool pinned = false;
  bool listed = false;  // A program has read the directory, and may be going through it.
  bool removed = false;
  bool parked = false;
  bool open_elsewhere = false;
  Instant missing_until;     // The origin could not find it.
  bool lost_writes = false;  // Changes went to salvage, and no fsync has said so yet.

  Delegation delegation;
  Asked asked;
  Opens opens;
  KernelPages pages;
  Fetches fetches;
  Dirt dirt;
  Naming naming;
  Locks locks;
  std::vector<Waiter> waiters;

  bool has_acl() const { return xattrs ? FindXattr(*xattrs, kAccessAcl) != nullptr : had_acl; }
};

}  // namespace nearfs::cache
