#include "ssd/machine.h"

#include <algorithm>
#include <utility>

#include "nearfs/base/check.h"

namespace nearfs::ssd {
namespace {

// Assumptions, which docs/ssd.md lists.
constexpr Duration kWriteCallTime = std::chrono::microseconds(2);
constexpr uint64_t kCopiedBytesPerNanosecond = 2;
constexpr Duration kSyncCallTime = std::chrono::microseconds(10);

constexpr uint64_t kGrowthBytes = 64 * kKiB;

// Gives the addresses of a range of a file.
void ForEachPart(const std::vector<Range>& extents, Range range, auto visit) {
  uint64_t offset = 0;
  for (const Range extent : extents) {
    const Range part = range.Intersect(Range::At(offset, extent.size()));
    if (!part.empty()) visit(Range::At(extent.begin + (part.begin - offset), part.size()));
    offset += extent.size();
  }
}

}  // namespace

Machine::Machine(const Options& options)
    : one_writer_per_file_(options.one_writer_per_file),
      device_(options.drive),
      cache_(UINT64_MAX, [this](Request::Kind kind, Range range) { Submit(kind, range); }),
      free_(Range::At(0, options.drive.capacity_bytes())) {}

void Machine::Perform(const store::DiskEvent& event) {
  {
    const std::scoped_lock lock(deferring_);
    if (Cores::Current() == nullptr) {
      deferred_.push_back({event.action, std::string(event.file), event.range});
      return;
    }
    for (const auto& [action, file, range] : std::exchange(deferred_, {})) {
      Apply(action, files_[file], range);
    }
  }

  File& file = files_[std::string(event.file)];
  if (event.action == Action::kSync) {
    while (file.syncs == store::kConcurrentFlushes) cores_.Wait(&file.syncs);
    ++file.syncs;
    cores_.Sleep(kSyncCallTime);
    cores_.SleepUntil(Apply(event.action, file, {}));
    --file.syncs;
    cores_.WakeOne(&file.syncs);
    return;
  }
  if (event.action == Action::kWrite) {
    if (one_writer_per_file_) cores_.Lock(&file);
    cores_.Sleep(kWriteCallTime + Duration(event.range.size() / kCopiedBytesPerNanosecond));
    if (one_writer_per_file_) cores_.Unlock(&file);
  }
  Apply(event.action, file, event.range);
}

void Machine::Trim(const std::string& file, Range range) {
  ForEachPart(files_.at(file).extents, range, [&](Range part) { Discard(part); });
}

Instant Machine::Apply(Action action, File& file, Range range) {
  Grow(file, range.end);
  if (action == Action::kWrite) {
    ForEachPart(file.extents, range, [&](Range part) { cache_.Write(part); });
  } else if (action == Action::kWriteOut || action == Action::kSync) {
    for (const Range extent : file.extents) cache_.WriteOut(extent);
  } else if (action == Action::kRemove || action == Action::kCreate) {
    for (const Range extent : std::exchange(file.extents, {})) {
      Discard(extent);
      free_.Add(extent);
    }
    file.room_bytes = 0;
  }
  return action == Action::kSync ? Submit(Request::Kind::kFlush, {}) : cores_.now();
}

void Machine::Grow(File& file, uint64_t bytes) {
  while (file.room_bytes < bytes) {
    NEARFS_CHECK(!free_.empty());
    const Range gap = free_.ranges().front();
    const Range extent =
        gap.Intersect(Range::At(gap.begin, RoundUp(bytes - file.room_bytes, kGrowthBytes)));
    free_.Remove(extent);
    file.extents.push_back(extent);
    file.room_bytes += extent.size();
  }
}

void Machine::Discard(Range addresses) {
  cache_.Drop(addresses);
  Submit(Request::Kind::kTrim, addresses);
}

Instant Machine::Submit(Request::Kind kind, Range addresses) {
  return device_.Submit({.kind = kind, .bytes = addresses, .arrival = cores_.now()});
}

}  // namespace nearfs::ssd
