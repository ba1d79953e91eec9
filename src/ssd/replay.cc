#include "nearfs/ssd/replay.h"

#include <utility>

#include <fmt/format.h>

#include "nearfs/base/text.h"
#include "ssd/bench.h"
#include "ssd/host.h"
#include "ssd/trace.h"

namespace nearfs::ssd {
namespace {

Status CheckFits(uint64_t file_bytes, uint64_t other_bytes, const Drive& drive) {
  const uint64_t capacity = drive.capacity_bytes();
  if (file_bytes <= capacity && other_bytes <= capacity - file_bytes) return {};
  const auto gib = [](uint64_t bytes) { return static_cast<double>(bytes) / kGiB; };
  return Fail(ENOSPC, fmt::format("the trace's files{} take {:.2f} GiB, but the drive holds {:.2f} "
                                  "GiB; give a larger --capacity",
                                  other_bytes > 0 ? " and the other data" : "",
                                  gib(file_bytes) + gib(other_bytes), gib(capacity)));
}

void WearInWith(const std::vector<Request>& requests, Bench& bench) {
  std::vector<Request> changes;
  bool writes = false;
  for (const Request& request : requests) {
    if (request.kind == Request::Kind::kRead || request.kind == Request::Kind::kFlush) continue;
    changes.push_back(request);
    writes |= request.kind == Request::Kind::kWrite;
  }
  if (!writes) return;
  bench.WearIn([&](Device& device) {
    for (const Request& change : changes) device.Age(change);
  });
}

}  // namespace

Result<Report> Replay(const std::string& path, const Drive& drive, const ReplayOptions& options) {
  NEARFS_ASSIGN(const Trace trace, ReadTrace(path));
  const FileLayout layout = LayOut(trace);
  NEARFS_TRY(CheckFits(layout.end, options.other_bytes, drive));
  const std::vector<Request> requests = RequestsOf(trace, layout, options.page_cache_bytes);
  if (requests.empty()) return Fail(EINVAL, Printable(path) + " has no requests to replay");

  // Without times, a log is played as fio would play it: one request at a time.
  const bool timed = trace.format != Trace::Format::kFio2;
  Bench bench(drive, timed ? options.queue_depth : options.queue_depth.value_or(1));
  bench.Fill(Range::At(layout.end, options.other_bytes));
  for (size_t file = 0; file < trace.files.size(); ++file) {
    if (!trace.files[file].created) bench.Fill(layout.extents[file]);
  }
  if (options.steady) WearInWith(requests, bench);
  for (Request request : requests) {
    if (options.queue_depth) request.arrival = {};
    bench.Measure(request);
  }
  const bool paced = timed && trace.duration > Duration::zero();
  Report report = std::move(bench).Finish(paced ? std::optional(trace.duration) : std::nullopt);
  report.short_trace = report.writes.bytes < layout.end;
  return report;
}

}  // namespace nearfs::ssd
