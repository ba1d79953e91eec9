#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

// The rules and limits of the protocol that both sides must agree on.
namespace nearfs {

inline constexpr uint64_t kMaxFetchBytes = 1 * kMiB;
// A file up to this size travels with its grant.
inline constexpr uint64_t kMaxInlineBytes = 64 * kKiB;
// A cache has at most this much in unacknowledged batches, give or take one batch.
inline constexpr uint64_t kMaxWindowBytes = 48 * kMiB;
// What one more name or dirty file is taken to cost of a space grant.
inline constexpr uint64_t kBlockBytes = 4 * kKiB;
inline constexpr int kMaxBatchFiles = 256;
inline constexpr int kMaxBatchNames = 1024;
// Messages of the control lane are sent together up to about this size.
inline constexpr size_t kBundleBytes = 256 * kKiB;
// A cache renews its lease at least this often.
inline constexpr std::chrono::seconds kRenewInterval{1};
inline constexpr int kPageEntries = 1024;  // In a full page of a listing.
inline constexpr uint32_t kMaxNameBytes = 255;

// The delegations, weakest first.
enum class Level : uint8_t { kNone, kData, kShared, kExclusive };

wire::Level ToWire(Level level);
Level FromWire(wire::Level level);

enum class RequestId : uint64_t {};

// One mount of a cache folder.
enum class Incarnation : uint64_t {};

// File ids, grant numbers and versions are a prefix and a counter. The origin hands out each
// prefix once: to a mount, or to itself when it starts.
enum class IdPrefix : uint64_t {};
inline constexpr int kCounterBits = 40;

// The top two bits of a file id are clear, for the caches' own use.
inline constexpr int kIdBits = 62;
// An origin that is restored from a backup hands prefixes out again. A counter that starts at a
// random place in the lower half of its range keeps the ids apart all the same.
constexpr uint64_t FirstUnder(IdPrefix prefix, uint64_t random) {
  return (Raw(prefix) << kCounterBits) + (random >> (64 - kCounterBits + 1));
}
constexpr IdPrefix PrefixOf(FileId file) { return IdPrefix{Raw(file) >> kCounterBits}; }

// A directory is listed in the order of its names' positions. A position depends on the name
// alone, so a listing can resume at any site, at any time, whatever came and went.
inline constexpr Range kAllPositions{.begin = 16, .end = uint64_t{1} << 62};
uint64_t PositionOf(std::string_view name);

// The names that a mutation sets and removes. Either is null if there is none.
const wire::Name* NameSet(const wire::Mutation& mutation);
const wire::Name* NameRemoved(const wire::Mutation& mutation);

// Every file and directory that an entry of a name log touches, each once and in order of id.
std::vector<FileId> Touched(const wire::Names::Entry& entry);

// The origin applies a stretch of the log in groups, each of which it can redo after a crash. This
// is where the one that starts at `begin` ends.
int GroupEnd(const wire::Names& names, int begin);

// A hidden folder of the export, in its root. No site can see it or take its name.
inline const std::string kHiddenFolder = ".nearfs-unlinked";

// Refuses what cannot be one component of a path.
Status CheckName(std::string_view name);

}  // namespace nearfs
