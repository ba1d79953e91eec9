#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

// The rules and limits of the protocol that both sides must agree on.
namespace nearfs {

inline constexpr uint32_t kProtocolVersion = 1;

inline constexpr uint64_t kMaxFetchBytes = 1 * kMiB;
// A file up to this size travels with its grant.
inline constexpr uint64_t kMaxInlineBytes = 64 * kKiB;
// A cache has at most this much in unacknowledged batches, give or take one batch.
inline constexpr uint64_t kMaxWindowBytes = 48 * kMiB;
inline constexpr int kMaxBatchFiles = 256;
// A cache renews its lease at least this often.
inline constexpr std::chrono::seconds kRenewInterval{1};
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

constexpr uint64_t FirstUnder(IdPrefix prefix) { return Raw(prefix) << kCounterBits; }
constexpr IdPrefix PrefixOf(FileId file) { return IdPrefix{Raw(file) >> kCounterBits}; }

// A directory is listed in the order of its names' positions. A position depends on the name
// alone, so a listing can resume at any site, at any time, whatever came and went.
inline constexpr Range kAllPositions{.begin = 16, .end = uint64_t{1} << 62};
uint64_t PositionOf(std::string_view name);

// Refuses what cannot be one component of a path.
Status CheckName(std::string_view name);

}  // namespace nearfs
