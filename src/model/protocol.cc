#include "nearfs/model/protocol.h"

#include "nearfs/base/checksum.h"

namespace nearfs {

wire::Level ToWire(Level level) {
  switch (level) {
    case Level::kData:
      return wire::LEVEL_DATA;
    case Level::kExclusive:
      return wire::LEVEL_EXCLUSIVE;
    case Level::kNone:
      break;
  }
  return wire::LEVEL_NONE;
}

Level FromWire(wire::Level level) {
  switch (level) {
    case wire::LEVEL_DATA:
      return Level::kData;
    case wire::LEVEL_EXCLUSIVE:
      return Level::kExclusive;
    default:
      return Level::kNone;
  }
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
