#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/ssd/drive.h"
#include "nearfs/ssd/report.h"

namespace nearfs::ssd {

enum class Pattern {
  kUniformWrite,
  kSequentialWrite,
  kSkewedWrite,  // Nine tenths of the writes go to one tenth of the drive.
  kUniformRead,
  kSequentialRead,
  kMixed,  // Uniform, with seven reads to three writes.
};

Result<Pattern> ParsePattern(std::string_view text);

struct Workload {
  Pattern pattern = Pattern::kUniformWrite;
  std::optional<uint64_t> request_bytes;  // A page unless given. Not zero.
  uint64_t queue_depth = 32;
  // How many are timed. Unless given, enough to go once round the flash, up to a million.
  std::optional<uint64_t> requests;
  uint64_t seed = 1;
};

// Fills a valid drive, wears it in if the load writes, and measures it. The same seed gives the
// same report.
Result<Report> RunWorkload(const Drive& drive, const Workload& workload);

}  // namespace nearfs::ssd
