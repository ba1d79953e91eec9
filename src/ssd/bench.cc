#include "ssd/bench.h"

#include <algorithm>

#include "nearfs/base/ids.h"

namespace nearfs::ssd {
namespace {

// In cycles of the whole flash. Counting those, and not the host's writes, bounds the work
// however badly the drive amplifies them.
constexpr uint64_t kSettlingCycles = 4;
constexpr uint64_t kMeasuredCycles = 1;

}  // namespace

Bench::Bench(const Drive& drive, std::optional<uint64_t> depth) : drive_(drive), device_(drive) {
  if (depth) outstanding_.emplace(*depth);
}

void Bench::Fill(Range range) {
  device_.Age({.kind = Request::Kind::kWrite, .bytes = range});
  uncounted_ = device_.writes();
}

uint64_t Bench::WearIn(absl::FunctionRef<void(Device&)> step) {
  const auto cycle = [&](uint64_t cycles) {
    uncounted_ = device_.writes();
    const uint64_t bytes = cycles * drive_.geometry.raw_pages() * drive_.geometry.page_bytes;
    uint64_t steps = 0;
    for (; device_.writes().Since(uncounted_).spent_bytes < bytes; ++steps) step(device_);
    return steps;
  };
  steady_ = true;
  cycle(kSettlingCycles);
  return cycle(kMeasuredCycles);
}

void Bench::Measure(Request request) {
  if (outstanding_) {
    request.arrival = outstanding_->Take(std::max(request.arrival, earliest_));
  }
  const Instant finish = device_.Submit(request);
  if (outstanding_) {
    outstanding_->Release(finish);
    earliest_ = request.kind == Request::Kind::kFlush ? finish : request.arrival;
  }
  Samples& samples = samples_[Raw(request.kind)];
  samples.bytes += request.bytes.size();
  samples.latencies.push_back(finish - request.arrival);
}

Report Bench::Finish(std::optional<Duration> period) && {
  Report report{.drive = drive_,
                .elapsed = device_.idle_at().time_since_epoch(),
                .reads = Summarize(Request::Kind::kRead),
                .writes = Summarize(Request::Kind::kWrite),
                .trims = Summarize(Request::Kind::kTrim),
                .flushes = Summarize(Request::Kind::kFlush),
                .steady = steady_,
                .wear = device_.writes().Since(uncounted_),
                .erases = device_.erase_counts()};
  const std::chrono::duration<double, std::chrono::days::period> days =
      period.value_or(report.elapsed);
  if (days.count() > 0) {
    report.written_bytes_per_day = static_cast<double>(report.writes.bytes) / days.count();
  }
  return report;
}

Traffic Bench::Summarize(Request::Kind kind) {
  auto& [bytes, latencies] = samples_[Raw(kind)];
  if (latencies.empty()) return {};
  std::ranges::sort(latencies);
  // By nearest rank: the least latency that so many thousandths do not exceed.
  const auto percentile = [&sorted = latencies](uint64_t thousandths) {
    return sorted[(RoundUp(sorted.size() * thousandths, 1000) / 1000) - 1];
  };
  std::chrono::duration<double, std::nano> sum{};
  for (const Duration latency : latencies) sum += latency;
  return {.requests = latencies.size(),
          .bytes = bytes,
          .mean = std::chrono::round<Duration>(sum / latencies.size()),
          .p50 = percentile(500),
          .p90 = percentile(900),
          .p99 = percentile(990),
          .p999 = percentile(999),
          .most = latencies.back()};
}

}  // namespace nearfs::ssd
