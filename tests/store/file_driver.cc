#include "store/file_driver.h"

#include <algorithm>
#include <limits>
#include <optional>
#include <string>

#include <absl/strings/str_cat.h>

// NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a condition.
#define REQUIRE(...) \
  if (!(__VA_ARGS__)) return Fail(kBreach, absl::StrCat(#__VA_ARGS__, " at line ", __LINE__))

namespace nearfs::store {
namespace {

constexpr uint64_t kPageBytes = 4096;
constexpr uint64_t kLargestWrite = 20'000;

bool AnyContains(const std::vector<Range>& ranges, uint64_t offset) {
  return std::ranges::any_of(ranges, [&](Range range) { return range.Contains(offset); });
}

bool SameInfo(const FileInfo& info, const FileModel& model) {
  return info.size == model.size && info.label.bytes == model.label.bytes &&
         info.label.held == model.label.held;
}

// What is missing must be clean, and what is not must be right.
Status CheckBytes(Store& store, FileId file, const FileModel& model, Range range) {
  NEARFS_ASSIGN(std::vector<Range> gaps, store.Missing(file, range));
  gaps.push_back({.begin = range.end, .end = range.end});
  uint64_t next = range.begin;
  for (const Range gap : gaps) {
    for (uint64_t i = gap.begin; i < gap.end; ++i) REQUIRE(!model.IsDirty(i));
    const Range present{.begin = next, .end = gap.begin};
    next = gap.end;
    std::string bytes(present.size(), '?');
    NEARFS_ASSIGN(const bool read, store.Read(file, present.begin, bytes));
    if (read) {
      REQUIRE(bytes == model.Contents(present));
    } else {  // Another thread has just evicted some of it.
      NEARFS_ASSIGN(const std::vector<Range> evicted, store.Missing(file, present));
      REQUIRE(!evicted.empty());
    }
  }
  return {};
}

Status CheckPieces(const Shipment& shipment, const FileModel& model) {
  REQUIRE(SameInfo(shipment.info, model));
  uint64_t shipped = 0;
  const Shipment::Piece* last = nullptr;
  for (const Shipment::Piece& piece : shipment.pieces) {
    const bool hole = piece.data.empty();
    REQUIRE(!piece.range.empty() && piece.range.begin >= model.base &&
            piece.range.end <= model.size);
    REQUIRE(last == nullptr || last->range.end < piece.range.begin ||
            (last->range.end == piece.range.begin && last->data.empty() != hole));
    REQUIRE(hole || piece.data == model.Contents(piece.range));
    for (uint64_t i = piece.range.begin; i < piece.range.end; ++i) {
      REQUIRE(model.IsDirty(i) && model.IsHole(i) == hole);
    }
    REQUIRE(AnyContains(shipment.receipt.ranges, piece.range.begin));
    shipped += piece.range.size();
    last = &piece;
  }
  for (const Range range : shipment.receipt.ranges) {
    shipped -= range.Intersect({.begin = 0, .end = model.size}).size();
  }
  REQUIRE(shipped == 0);
  return {};
}

// `backlog` is everything dirty, or nothing if the file is clean.
Status CheckState(Store& store, FileId file, const std::optional<FileInfo>& info,
                  const std::optional<Shipment>& backlog, const FileModel& model) {
  if (!info) {
    REQUIRE(model.MayBeForgotten());
    return {};
  }
  REQUIRE(model.known && SameInfo(*info, model));
  REQUIRE(backlog.has_value() == (model.OldestDirty() != 0));
  if (backlog) {
    NEARFS_TRY(CheckPieces(*backlog, model));
    auto owed = std::ranges::count_if(model.since, [](auto serial) { return serial != 0; });
    for (const Range range : backlog->receipt.ranges) owed -= static_cast<int64_t>(range.size());
    REQUIRE(owed == 0);
  }
  return CheckBytes(store, file, model, {.begin = model.base, .end = model.size});
}

}  // namespace

FileDriver::FileDriver(FileId file, uint64_t base, uint64_t seed, bool always_held)
    : file_(file),
      always_held_(always_held),
      dice_(seed),
      history_(1, FileModel(base)),
      sent_(FileModel::kWindowBytes) {}

Status FileDriver::Step(Store& store) {
  NEARFS_TRY(CheckSummary(store));  // Notices if the file has been forgotten.
  return model().known ? Act(store) : Reset(store);
}

void FileDriver::NoteCommitted() { history_.erase(history_.begin(), history_.end() - 1); }

Status FileDriver::Act(Store& store) {
  const Label label = NewLabel();
  const Range range = SomeRange();
  const uint64_t roll = dice_.Below(100);
  if (model().OldestDirty() == 0 && dice_.OneIn(8)) return Outdate(store);
  if (roll < 32) return Write(store);
  if (roll < 44) return Fill(store);
  if (roll < 46) return FillHole(store);
  if (roll < 56) return CheckBytes(store, file_, model(), range);
  if (roll < 68) return Take(store);
  if (roll < 80) return Settle(store, /*acknowledged=*/!dice_.OneIn(5));
  if (roll < 86) {
    NEARFS_TRY(store.Commit(file_));
    NoteCommitted();
    return {};
  }
  if (roll < 91) {
    const uint64_t size = dice_.OneIn(3)   ? model().base + dice_.Below(FileModel::kWindowBytes)
                          : dice_.OneIn(2) ? range.end
                                           : model().base;
    return Attempt(
        store, [&](FileModel& next) { next.Resize(size, label); },
        [&] { return store.Resize(file_, size, label); });
  }
  if (roll < 94) {
    return Attempt(
        store, [&](FileModel& next) { next.Punch(range, label); },
        [&] { return store.Punch(file_, range, label); });
  }
  if (roll < 96) {
    return Attempt(
        store, [&](FileModel& next) { next.label = label; },
        [&] { return store.Relabel(file_, label); });
  }
  if (roll < 99) return Reset(store);
  return Attempt(store, [](FileModel& next) { next.Erase(); }, [&] { return store.Erase(file_); });
}

Label FileDriver::NewLabel() {
  return {.bytes = dice_.Bytes(dice_.Between(8, 120)), .held = always_held_ || dice_.OneIn(2)};
}

// Within the size, and perhaps empty.
Range FileDriver::SomeRange() {
  const uint64_t begin = dice_.OneIn(4) ? model().base : dice_.Between(model().base, model().size);
  return Range::At(begin, dice_.Below(kLargestWrite)).Intersect({.begin = 0, .end = model().size});
}

// A call that is cut short by a crash may or may not have happened. One that is refused has not.
Status FileDriver::Attempt(Store& store, absl::FunctionRef<void(FileModel&)> expect,
                           absl::FunctionRef<Status()> call) {
  const FileModel::Serial before = model().serial();
  const bool may_be_forgotten = model().MayBeForgotten();
  history_.push_back(model());
  expect(history_.back());
  last_is_doubtful_ = true;
  const Status called = call();
  const int code = called ? 0 : called.error().code;
  if (code == EAGAIN || (code == ENOENT && may_be_forgotten)) {
    REQUIRE(code == ENOENT || always_held_ || store.GetUsage().wants_write_back);
    history_.pop_back();
  } else {
    NEARFS_TRY(called);
  }
  last_is_doubtful_ = false;
  if (model().serial() == before) return {};
  NEARFS_ASSIGN(const Backlog backlog, store.BacklogOf(file_));
  REQUIRE(backlog.newest > highest_stamp_);
  highest_stamp_ = history_.back().stamps.back() = backlog.newest;
  return {};
}

Status FileDriver::Reset(Store& store) {
  const std::string contents = dice_.Bytes(
      dice_.OneIn(3) ? 0 : dice_.Below(dice_.OneIn(3) ? 3000 : FileModel::kWindowBytes));
  const FileInfo info{.size = model().base + contents.size(), .label = NewLabel()};
  return Attempt(
      store, [&](FileModel& next) { next.Reset(contents, info.label); },
      [&] { return store.Reset(file_, info); });
}

Status FileDriver::Outdate(Store& store) {
  const Range range = SomeRange();
  const FileInfo info{.size = model().base + dice_.Below(FileModel::kWindowBytes),
                      .label = NewLabel()};
  const auto change = [&](FileModel& next) {
    for (const Range part : {range, Range{.begin = next.size, .end = info.size}}) {
      next.values.replace(part.begin - next.base, part.size(), dice_.Bytes(part.size()));
    }
    next.size = info.size;
    next.label = info.label;
  };
  return Attempt(store, change, [&] { return store.Outdate(file_, range, info); });
}

Status FileDriver::Write(Store& store) {
  const Range window = model().window();
  uint64_t offset = dice_.Between(window.begin, window.end - 1);
  uint64_t length = 1 + dice_.Below(dice_.OneIn(2) ? 700 : kLargestWrite);
  if (dice_.OneIn(2) && model().size < window.end) {
    offset = model().size;
  } else if (dice_.OneIn(2)) {
    offset = std::max(window.begin, RoundDown(offset, kPageBytes));
    length = RoundUp(length, kPageBytes);
  }
  const std::string data = dice_.Bytes(std::min(length, window.end - offset));
  const Label label = NewLabel();
  const bool urgent = dice_.OneIn(8);
  return Attempt(
      store, [&](FileModel& next) { next.Write(offset, data, label); },
      [&] { return store.Write(file_, offset, data, label, urgent); });
}

Status FileDriver::Fill(Store& store) {
  const Range range = SomeRange();
  std::string data = model().Contents(range);
  for (uint64_t i = 0; i < data.size(); ++i) {
    if (model().IsDirty(range.begin + i)) data[i] ^= 1;  // The origin's bytes are older.
  }
  return Attempt(store, [](FileModel&) {}, [&] { return store.Fill(file_, range.begin, data); });
}

Status FileDriver::FillHole(Store& store) {
  NEARFS_ASSIGN(const std::vector<Range> gaps, store.Missing(file_, SomeRange()));
  if (gaps.empty()) return {};
  const auto zero = [&](FileModel& next) {
    next.values.replace(gaps[0].begin - next.base, gaps[0].size(), gaps[0].size(), '\0');
  };
  return Attempt(store, zero, [&] { return store.FillHole(file_, gaps[0]); });
}

bool FileDriver::IsUnsent(uint64_t offset) const {
  const FileModel& file = model();
  return file.IsDirty(offset) && sent_[offset - file.base] != file.ChangedBy(offset);
}

Status FileDriver::Take(Store& store) {
  NEARFS_ASSIGN(const Backlog backlog, store.BacklogOf(file_));
  if (!backlog.unsent) {
    const Range window = model().window();
    for (uint64_t i = window.begin; i < window.end; ++i) REQUIRE(!IsUnsent(i));
    REQUIRE(!backlog.dirty || !in_transit_.empty());
    return {};
  }
  const uint64_t most = 1 + dice_.Below(dice_.OneIn(3) ? 5000 : 60'000);
  NEARFS_ASSIGN(Shipment shipment, store.TakeUnsent(file_, most));
  NEARFS_TRY(CheckPieces(shipment, model()));
  REQUIRE(shipment.receipt.stamp == backlog.newest);
  uint64_t bytes = 0;
  for (const Shipment::Piece& piece : shipment.pieces) bytes += piece.data.size();
  REQUIRE(bytes < most + kPageBytes);
  for (const Range range : shipment.receipt.ranges) {
    for (uint64_t i = range.begin; i < range.end; ++i) {
      REQUIRE(IsUnsent(i));
      sent_[i - model().base] = model().ChangedBy(i);
    }
  }
  in_transit_.push_back({.receipt = std::move(shipment.receipt), .serial = model().serial()});
  return {};
}

Status FileDriver::Settle(Store& store, bool acknowledged) {
  if (in_transit_.empty()) return {};
  const InTransit oldest = std::move(in_transit_.front());
  in_transit_.pop_front();
  if (acknowledged) {
    return Attempt(
        store, [&](FileModel& next) { next.MarkClean(oldest.receipt.ranges, oldest.serial); },
        [&] { return store.MarkClean(file_, oldest.receipt); });
  }
  for (const Range range : oldest.receipt.ranges) {
    for (uint64_t i = range.begin - model().base; i < range.end - model().base; ++i) {
      if (sent_[i] <= oldest.serial) sent_[i] = 0;
    }
  }
  return store.Requeue(file_, oldest.receipt);
}

Status FileDriver::CheckSummary(Store& store) {
  NEARFS_ASSIGN(const std::optional<FileInfo> info, store.Describe(file_));
  if (!info && model().known) {
    REQUIRE(model().MayBeForgotten());
    history_.push_back(model());
    history_.back().Erase();
  }
  REQUIRE(!info || (model().known && SameInfo(*info, model())));

  NEARFS_ASSIGN(const Backlog backlog, store.BacklogOf(file_));
  const FileModel::Serial oldest = model().OldestDirty();
  REQUIRE(backlog.dirty == (oldest != 0) && !backlog.damaged);
  REQUIRE(backlog.dirty_bytes == model().DirtyBytes());
  REQUIRE((backlog.ddrs > 0) == (backlog.dirty_bytes > 0));
  REQUIRE(oldest == 0 ? backlog.clean_through == backlog.newest
                      : backlog.clean_through < model().stamps[oldest]);
  return {};
}

Status FileDriver::CheckRecovered(Store& store, bool power_was_lost) {
  NEARFS_ASSIGN(const std::optional<FileInfo> info, store.Describe(file_));
  NEARFS_ASSIGN(const Backlog backlog, store.BacklogOf(file_));
  REQUIRE(backlog.unsent == backlog.dirty && !backlog.damaged);
  std::optional<Shipment> all;
  if (backlog.dirty) {
    NEARFS_ASSIGN(all, store.TakeUnsent(file_, std::numeric_limits<uint64_t>::max()));
    NEARFS_TRY(store.Requeue(file_, all->receipt));
  }

  const size_t allowed = power_was_lost ? history_.size() : last_is_doubtful_ ? 2 : 1;
  std::string mismatches;
  for (size_t back = 1; back <= allowed; ++back) {
    FileModel& state = history_[history_.size() - back];
    if (const Status same = CheckState(store, file_, info, all, state); !same) {
      absl::StrAppend(&mismatches, "\n  ", same.error().Message());
      continue;
    }
    if (!info) state.Erase();
    if (state.stamps.back() == Stamp{}) state.stamps.back() = backlog.newest;
    history_ = {FileModel(std::move(state))};
    last_is_doubtful_ = false;
    in_transit_.clear();
    std::ranges::fill(sent_, 0);
    return {};
  }
  return Fail(kBreach, absl::StrCat("file ", Raw(file_), " is in no state allowed:", mismatches));
}

Status FileDriver::Finish(Store& store) {
  NEARFS_TRY(CheckSummary(store));
  for (int round = 0; model().OldestDirty() != 0; ++round) {
    REQUIRE(round < 1000);
    NEARFS_TRY(Take(store));
    NEARFS_TRY(Settle(store, /*acknowledged=*/true));
    NEARFS_TRY(CheckSummary(store));
  }
  if (model().known) {
    NEARFS_TRY(CheckBytes(store, file_, model(), {.begin = model().base, .end = model().size}));
  }
  return store.Erase(file_);
}

}  // namespace nearfs::store
