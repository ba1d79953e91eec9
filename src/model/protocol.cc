#include "nearfs/model/protocol.h"

#include "nearfs/base/checksum.h"

namespace nearfs {

static_assert(Raw(Level::kData) == wire::LEVEL_DATA && Raw(Level::kShared) == wire::LEVEL_SHARED &&
              Raw(Level::kExclusive) == wire::LEVEL_EXCLUSIVE);

wire::Level ToWire(Level level) { return static_cast<wire::Level>(level); }

Level FromWire(wire::Level level) {
  return wire::Level_IsValid(level) ? static_cast<Level>(level) : Level::kNone;
}

uint64_t PositionOf(std::string_view name) {
  return kAllPositions.begin + (Checksum(name) % kAllPositions.size());
}

Status CheckName(std::string_view name) {
  if (name.size() > kMaxNameBytes) return Fail(ENAMETOOLONG);
  if (name.empty() || name == "." || name == ".." || name.contains('/') || name.contains('\0')) {
    return Fail(EINVAL, "not a file name");
  }
  return {};
}

}  // namespace nearfs
