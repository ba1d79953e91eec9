#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/wire.pb.h"

namespace nearfs {

// A site's locks on one file are at most this many.
inline constexpr size_t kMaxLocksPerFile = 10'000;
inline constexpr Range kWholeFile{.begin = 0, .end = uint64_t{1} << 63};

// One open of a file at a cache.
enum class HandleId : uint64_t {};

enum class LockType : uint8_t { kNone, kRead, kWrite };

// A process, or an open file description.
struct LockOwner {
  PeerId site{};  // Zero at a cache, for its own.
  uint64_t token = 0;
  bool flock = false;  // These and byte-range locks never meet.

  friend bool operator==(const LockOwner&, const LockOwner&) = default;
};

struct Lock {
  LockOwner owner;
  LockType type = LockType::kNone;
  Range range;
  // Known only at the owner's site.
  uint32_t pid = 0;
  HandleId handle{};
};

wire::Lock ToWire(const Lock& lock);
Lock FromWire(const wire::Lock& lock, PeerId site);

// The locks on one file, with the semantics of fcntl.
class LockSet {
 public:
  // A lock of another owner that stands in the way of `wanted`.
  std::optional<Lock> Conflict(const Lock& wanted) const;

  // Replaces what the owner holds in the range. Does not look for conflicts.
  void Set(const Lock& lock);

  // What the owner holds of the range.
  std::vector<Lock> Held(const LockOwner& owner, Range range) const;

  void EraseSite(PeerId site);

  bool empty() const { return locks_.empty(); }
  const std::vector<Lock>& locks() const { return locks_; }

 private:
  std::vector<Lock> locks_;
};

}  // namespace nearfs
