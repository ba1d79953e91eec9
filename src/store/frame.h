#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace nearfs::store {

inline constexpr uint64_t kFrameAlignment = 8;

// The envelope of a record or a seal. It checks out only under the salt and at the position that
// it was made for, so nothing left from an earlier lap, generation or store is ever taken for one.
struct Frame {
  uint64_t position = 0;
  uint64_t committed = 0;  // Its journal was known to be flushed up to here.
  std::string_view payload;

  // Encoded, with padding.
  uint64_t size() const;

  std::string Encode(uint64_t salt) const;
  // The frame that `bytes` start with. Its payload points into them.
  static std::optional<Frame> Decode(std::string_view bytes, uint64_t position, uint64_t salt);
};

}  // namespace nearfs::store
