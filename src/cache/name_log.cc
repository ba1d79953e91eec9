#include "cache/name_log.h"

#include <algorithm>
#include <limits>

#include <google/protobuf/io/zero_copy_stream_impl_lite.h>
#include <google/protobuf/util/delimited_message_util.h>
#include <spdlog/spdlog.h>

#include "cache/labels.h"

namespace nearfs::cache {
namespace {

constexpr uint64_t kSegmentBytes = 512 * kKiB;

store::Label SegmentLabel(uint64_t trimmed) {
  state::File label;
  label.mutable_segment()->set_settled(trimmed);
  return {.bytes = label.SerializeAsString(), .held = true};
}

}  // namespace

Result<NameLog::Recovered> NameLog::Open(std::vector<FileId> segments) {
  const MutexLock lock(mutex_);
  std::ranges::sort(segments);
  Recovered recovered;
  for (const FileId key : segments) NEARFS_TRY(Load(key, recovered));
  // What lost entries made is unknown to the origin, and its data goes to salvage.
  if (loss_) recovered.known_through = std::numeric_limits<uint64_t>::max();
  settled_ = last_ = trimmed_.load();
  std::erase_if(recovered.entries,
                [&](const state::LogEntry& logged) { return logged.entry().number() <= settled_; });
  for (const state::LogEntry& logged : recovered.entries) Keep(logged.entry());
  recovered.known_through = std::max<uint64_t>(recovered.known_through, last_);
  return recovered;
}

Status NameLog::Load(FileId key, Recovered& recovered) {
  NEARFS_ASSIGN(const auto label, ReadLabel(store_, key));
  NEARFS_ASSIGN(const auto info, store_.Describe(key));
  if (!label || !info) return Fail(ENOENT);
  trimmed_ = std::max<uint64_t>(trimmed_, label->segment().settled());
  recovered.known_through = std::max(recovered.known_through, Raw(key) - kSegmentBits - 1);
  std::string bytes(info->size, '\0');
  if (store_.Read(key, 0, bytes) != true) {
    uint64_t sound = 0;
    while (sound + kBlockBytes <= bytes.size() &&
           store_.Read(key, sound, std::span(bytes).subspan(sound, kBlockBytes)) == true) {
      sound += kBlockBytes;
    }
    bytes.resize(sound);
  }
  google::protobuf::io::ArrayInputStream input(bytes.data(), static_cast<int>(bytes.size()));
  Segment segment{.key = key, .bytes = info->size};
  bool at_end = false;
  for (state::LogEntry logged;
       google::protobuf::util::ParseDelimitedFromZeroCopyStream(&logged, &input, &at_end);
       logged.Clear()) {
    segment.last = logged.entry().number();
    recovered.entries.push_back(logged);
  }
  segment.damaged = !at_end || bytes.size() < info->size;
  if (segment.damaged) {
    loss_ = {.code = EIO, .cause = "some changes to names were lost to damage on the cache's disk"};
    spdlog::error("{}", loss_->cause);
  }
  segments_.push_back(segment);
  stored_bytes_ += segment.bytes;
  return {};
}

Status NameLog::Append(state::LogEntry& entry) {
  const MutexLock lock(mutex_);
  // Numbers come from the same source as file ids, so they rise from one mount to the next.
  const std::optional<FileId> number = folder_.NewFileId();
  if (!number || entries_.size() >= kMaxEntries) return Fail(EAGAIN);
  entry.mutable_entry()->set_number(Raw(*number));
  if (segments_.empty() || segments_.back().bytes >= kSegmentBytes || segments_.back().damaged) {
    NEARFS_TRY(BeginSegment(Raw(*number)));
  }
  std::string bytes;
  google::protobuf::io::StringOutputStream output(&bytes);
  google::protobuf::util::SerializeDelimitedToZeroCopyStream(entry, &output);
  Segment& segment = segments_.back();
  NEARFS_TRY(store_.Write(segment.key, segment.bytes, bytes, SegmentLabel(trimmed_), false));
  segment.bytes += bytes.size();
  segment.last = Raw(*number);
  stored_bytes_ += bytes.size();
  Keep(entry.entry());
  return {};
}

// The store keeps a prefix of each file, and these commits make that a prefix of the log.
Status NameLog::BeginSegment(uint64_t first) {
  const FileId key{kSegmentBits + first};
  NEARFS_TRY(store_.Reset(key, {.label = SegmentLabel(trimmed_)}));
  NEARFS_TRY(store_.Commit(key));
  if (!segments_.empty()) NEARFS_TRY(store_.Commit(segments_.back().key));
  segments_.push_back({.key = key});
  return {};
}

void NameLog::Keep(const wire::Names::Entry& entry) {
  entries_.push_back({.when = clock_.Now(), .entry = entry});
  last_ = entry.number();
  size_ = entries_.size();
}

Status NameLog::Commit() {
  if (size_ == 0) return {};
  FileId key{};
  {
    const MutexLock lock(mutex_);
    key = segments_.back().key;
  }
  return store_.Commit(key);
}

NameLog::Backlog NameLog::After(uint64_t number) {
  const MutexLock lock(mutex_);
  const auto first = FirstAfter(number);
  if (first == entries_.end()) return {};
  return {.entries = static_cast<size_t>(entries_.end() - first), .oldest = first->when};
}

std::vector<wire::Names::Entry> NameLog::Read(uint64_t after, size_t most) {
  std::vector<wire::Names::Entry> read;
  const MutexLock lock(mutex_);
  for (auto at = FirstAfter(after); at != entries_.end() && read.size() < most; ++at) {
    read.push_back(at->entry);
  }
  return read;
}

std::vector<wire::Names::Entry> NameLog::Settle(uint64_t through) {
  std::vector<wire::Names::Entry> removed;
  const MutexLock lock(mutex_);
  for (; !entries_.empty() && entries_.front().entry.number() <= through; entries_.pop_front()) {
    settled_ = entries_.front().entry.number();
    removed.push_back(std::move(entries_.front().entry));
  }
  size_ = entries_.size();
  return removed;
}

// The newest segment always stays, to say how far the log has come.
void NameLog::Trim(uint64_t through) {
  const MutexLock lock(mutex_);
  if (segments_.empty() || through <= trimmed_) return;
  Segment& newest = segments_.back();
  const store::Label label = SegmentLabel(through);
  if (newest.last > through) {
    if (!store_.Relabel(newest.key, label)) return;
  } else {
    if (!store_.Reset(newest.key, {.label = label})) return;
    stored_bytes_ -= std::exchange(newest.bytes, 0);
  }
  trimmed_ = through;
  while (segments_.size() > 1 && segments_.front().last <= through &&
         store_.Erase(segments_.front().key)) {
    stored_bytes_ -= segments_.front().bytes;
    segments_.pop_front();
  }
}

std::deque<NameLog::Logged>::iterator NameLog::FirstAfter(uint64_t number) {
  return std::ranges::upper_bound(entries_, number, {},
                                  [](const Logged& logged) { return logged.entry.number(); });
}

}  // namespace nearfs::cache
