#include "nearfs/ssd/workload.h"

#include <algorithm>
#include <array>
#include <random>
#include <utility>

#include "ssd/bench.h"
#include "ssd/names.h"

namespace nearfs::ssd {
namespace {

constexpr auto kPatternNames =
    std::to_array<std::string_view>({"uniform-write", "sequential-write", "skewed-write",
                                     "uniform-read", "sequential-read", "mixed"});
constexpr uint64_t kMostDefaultRequests = 1'000'000;

// Requests that are aligned to their size.
class Generator {
 public:
  Generator(Pattern pattern, uint64_t request_bytes, uint64_t positions, uint64_t seed)
      : pattern_(pattern), request_bytes_(request_bytes), positions_(positions), random_(seed) {}

  bool only_reads() const {
    return pattern_ == Pattern::kUniformRead || pattern_ == Pattern::kSequentialRead;
  }

  Request Next() {
    const bool reads = only_reads() || (pattern_ == Pattern::kMixed && Below(10) < 7);
    return {.kind = reads ? Request::Kind::kRead : Request::Kind::kWrite,
            .bytes = Range::At(NextPosition() * request_bytes_, request_bytes_)};
  }

 private:
  // The same on every platform, unlike the standard distributions.
  uint64_t Below(uint64_t bound) { return random_() % bound; }

  uint64_t NextPosition() {
    if (pattern_ == Pattern::kSequentialWrite || pattern_ == Pattern::kSequentialRead) {
      return issued_++ % positions_;
    }
    const uint64_t hot = pattern_ == Pattern::kSkewedWrite ? positions_ / 10 : 0;
    return hot > 0 && Below(10) < 9 ? Below(hot) : hot + Below(positions_ - hot);
  }

  const Pattern pattern_;
  const uint64_t request_bytes_;
  const uint64_t positions_;
  std::mt19937_64 random_;
  uint64_t issued_ = 0;
};

}  // namespace

Result<Pattern> ParsePattern(std::string_view text) {
  return ParseName<Pattern>(kPatternNames, text);
}

Result<Report> RunWorkload(const Drive& drive, const Workload& workload) {
  const uint64_t request_bytes = workload.request_bytes.value_or(drive.geometry.page_bytes);
  const uint64_t positions = drive.capacity_bytes() / request_bytes;
  if (positions == 0) {
    return Fail(EINVAL, fmt::format("a request of {} bytes is larger than the drive's {}",
                                    request_bytes, drive.capacity_bytes()));
  }
  Generator load(workload.pattern, request_bytes, positions, workload.seed);
  Bench bench(drive, workload.queue_depth);
  bench.Fill({.begin = 0, .end = drive.capacity_bytes()});
  const uint64_t round = load.only_reads()
                             ? positions
                             : bench.WearIn([&](Device& device) { device.Age(load.Next()); });
  const uint64_t requests = workload.requests.value_or(std::min(round, kMostDefaultRequests));
  for (uint64_t i = 0; i < requests; ++i) bench.Measure(load.Next());
  return std::move(bench).Finish(std::nullopt);
}

}  // namespace nearfs::ssd
