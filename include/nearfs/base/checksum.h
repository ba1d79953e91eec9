#pragma once

#include <cstdint>
#include <string_view>

namespace nearfs {

// XXH3, 64 bits. Its values are stored and sent, so it can never change.
uint64_t Checksum(std::string_view bytes, uint64_t seed = 0);

}  // namespace nearfs
