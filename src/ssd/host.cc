#include "ssd/host.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "nearfs/base/ids.h"
#include "nearfs/base/range_set.h"
#include "nearfs/ssd/page_cache.h"

namespace nearfs::ssd {
namespace {

// A multiple of every size of page, so that files share none.
constexpr uint64_t kExtentUnit = 64 * kKiB;
// Beyond any drive, and far from overflowing.
constexpr Range kAllAddresses{.begin = 0, .end = uint64_t{1} << 62};
// Linux's default for vm.dirty_expire_centisecs.
constexpr Duration kDirtyExpiry = std::chrono::seconds(30);

class Host {
 public:
  Host(bool direct, uint64_t page_cache_bytes)
      : direct_(direct),
        cache_(page_cache_bytes, [this](Request::Kind kind, Range range) { Issue(kind, range); }) {}

  void Perform(Trace::Action action, Range extent, Range bytes, Instant time) {
    if (cache_.dirty() && time - dirty_since_ > kDirtyExpiry) {
      now_ = dirty_since_ + kDirtyExpiry;
      cache_.WriteOut(kAllAddresses);
    }
    now_ = time;
    if (!cache_.dirty()) dirty_since_ = time;

    const Range range = Range::At(extent.begin + bytes.begin, bytes.size());
    switch (action) {
      case Trace::Action::kCreate:
        return;
      case Trace::Action::kRemove:
        cache_.Drop(extent);
        return Issue(Request::Kind::kTrim, extent);
      case Trace::Action::kRead:
        return direct_ ? Issue(Request::Kind::kRead, range) : cache_.Read(range);
      case Trace::Action::kWrite:
        return direct_ ? Issue(Request::Kind::kWrite, range) : cache_.Write(range);
      case Trace::Action::kTrim:
        return Issue(Request::Kind::kTrim, range);
      case Trace::Action::kWriteOut:
        return cache_.WriteOut(extent);
      case Trace::Action::kSync:
        cache_.WriteOut(extent);
        return Issue(Request::Kind::kFlush, {});
    }
  }

  std::vector<Request> Finish() && {
    cache_.WriteOut(kAllAddresses);
    return std::move(requests_);
  }

 private:
  void Issue(Request::Kind kind, Range range) {
    if (range.empty() && kind != Request::Kind::kFlush) return;
    requests_.push_back({.kind = kind, .bytes = range, .arrival = now_});
  }

  const bool direct_;
  PageCache cache_;
  Instant now_;
  Instant dirty_since_;
  std::vector<Request> requests_;
};

}  // namespace

FileLayout LayOut(const Trace& trace) {
  FileLayout layout{.extents = std::vector<Range>(trace.files.size())};
  RangeSet vacated;
  const auto place = [&](size_t file) {
    const uint64_t bytes = RoundUp(trace.files[file].bytes, kExtentUnit);
    const auto gap =
        std::ranges::find_if(vacated.ranges(), [&](Range r) { return r.size() >= bytes; });
    const Range extent = Range::At(gap != vacated.ranges().end() ? gap->begin : layout.end, bytes);
    vacated.Remove(extent);
    layout.extents[file] = extent;
    layout.end = std::clamp(extent.end, layout.end, kAllAddresses.end);
  };
  for (size_t file = 0; file < trace.files.size(); ++file) {
    if (!trace.files[file].created) place(file);
  }
  for (const Trace::Event& event : trace.events) {
    if (event.action == Trace::Action::kCreate) place(Raw(event.file));
    if (event.action == Trace::Action::kRemove) vacated.Add(layout.extents[Raw(event.file)]);
  }
  return layout;
}

std::vector<Request> RequestsOf(const Trace& trace, const FileLayout& layout,
                                uint64_t page_cache_bytes) {
  Host host(/*direct=*/trace.format != Trace::Format::kNearfs, page_cache_bytes);
  for (const Trace::Event& event : trace.events) {
    host.Perform(event.action, layout.extents[Raw(event.file)], event.bytes,
                 Instant(event.time - trace.events.front().time));
  }
  return std::move(host).Finish();
}

}  // namespace nearfs::ssd
