#include "store/sim_volume.h"

#include <algorithm>
#include <cstring>
#include <string>
#include <utility>

#include "nearfs/base/check.h"

namespace nearfs::store {
namespace {

constexpr uint64_t kTearBytes = 512;

class SimVolume final : public Volume {
 public:
  SimVolume(SimMachine& machine, SimImage& image) : machine_(machine), image_(image) {
    ++machine_.open_handles;
  }
  ~SimVolume() override {
    const std::scoped_lock lock(machine_.mutex);
    machine_.Close();
  }

  Result<uint64_t> Size() override {
    const std::scoped_lock lock(machine_.mutex);
    if (machine_.down) return Down();
    return image_.size();
  }

  Status Resize(uint64_t size) override {
    const std::scoped_lock lock(machine_.mutex);
    if (machine_.down) return Down();
    image_.Resize(size);
    return machine_.Strikes() ? Crash() : Status();
  }

  Status Read(uint64_t offset, std::span<char> out) override {
    const std::scoped_lock lock(machine_.mutex);
    if (machine_.down) return Down();
    machine_.stats.bytes_read += out.size();
    if (!image_.Read(offset, out)) return Fail(EIO, "unreadable");
    return {};
  }

  Status Write(uint64_t offset, std::string_view bytes) override {
    const std::scoped_lock lock(machine_.mutex);
    if (machine_.down) return Down();
    NEARFS_CHECK(offset + bytes.size() <= image_.size());
    if (machine_.Strikes()) {
      image_.Write(offset, bytes.substr(0, machine_.random() % (bytes.size() + 1)));
      return Crash();
    }
    if (machine_.fail_volume_writes) return Fail(EIO, "the write failed");
    const uint64_t growth = image_.Unallocated(Range::At(offset, bytes.size()));
    if (growth > machine_.free_bytes) return Fail(ENOSPC);
    machine_.free_bytes -= growth;
    machine_.stats.bytes_written += bytes.size();
    image_.Write(offset, bytes);
    return {};
  }

  Status Flush() override {
    const std::scoped_lock lock(machine_.mutex);
    if (machine_.down) return Down();
    if (machine_.Strikes()) return Crash();
    if (std::exchange(machine_.fail_next_flush, false)) {
      image_.AbandonUnflushed();
      return Fail(EIO, "the flush failed");
    }
    ++machine_.stats.flushes;
    if (!machine_.skip_flushes) image_.Flush();
    return {};
  }

  // Zeroing the start is enough to expose a caller that provisions what is in use.
  Result<Range> Provision(Range range) override {
    const Range zeroed = range.Intersect(Range::At(range.begin, 16 * kKiB));
    NEARFS_TRY(Write(zeroed.begin, std::string(zeroed.size(), '\0')));
    return zeroed;
  }

  void StartWriteOut() override {}

 private:
  static std::unexpected<Error> Down() { return Fail(EIO, "the machine has crashed"); }
  Status Crash() {
    machine_.CrashAsPlanned();
    return Down();
  }

  SimMachine& machine_;
  SimImage& image_;
};

}  // namespace

std::unique_ptr<Volume> OpenSimVolume(SimMachine& machine, SimImage& image) {
  return std::make_unique<SimVolume>(machine, image);
}

void SimImage::Resize(uint64_t size) {
  size_ = size;
  const uint64_t pages = RoundUp(size, kPageBytes) / kPageBytes;
  pages_.erase(pages_.lower_bound(pages), pages_.end());
  unflushed_.erase(unflushed_.lower_bound(pages), unflushed_.end());
}

SimImage::PagePtr SimImage::PageAt(uint64_t index) const {
  const auto found = pages_.find(index);
  return found == pages_.end() ? nullptr : found->second;
}

bool SimImage::Read(uint64_t offset, std::span<char> out) const {
  if (offset + out.size() > size_) return false;
  while (!out.empty()) {
    const uint64_t within = offset % kPageBytes;
    const uint64_t length = std::min(out.size(), kPageBytes - within);
    if (unreadable_.contains(offset / kPageBytes)) return false;
    if (const PagePtr page = PageAt(offset / kPageBytes)) {
      std::memcpy(out.data(), page->data() + within, length);
    } else {
      std::memset(out.data(), 0, length);
    }
    offset += length;
    out = out.subspan(length);
  }
  return true;
}

uint64_t SimImage::Unallocated(Range range) const {
  uint64_t bytes = 0;
  for (uint64_t index = range.begin / kPageBytes; index * kPageBytes < range.end; ++index) {
    if (!pages_.contains(index)) bytes += kPageBytes;
  }
  return bytes;
}

void SimImage::Write(uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const uint64_t index = offset / kPageBytes;
    const uint64_t within = offset % kPageBytes;
    PagePtr& present = pages_[index];
    auto page = present ? std::make_shared<Page>(*present) : std::make_shared<Page>();
    const uint64_t length = bytes.copy(page->data() + within, kPageBytes - within);
    History& history = unflushed_[index];
    history.versions.push_back(std::exchange(present, std::move(page)));
    history.abandoned = false;
    unreadable_.erase(index);
    offset += length;
    bytes.remove_prefix(length);
  }
}

void SimImage::Flush() {
  flushed_size_ = size_;
  std::erase_if(unflushed_, [](const auto& entry) { return !entry.second.abandoned; });
}

void SimImage::AbandonUnflushed() {
  for (auto& [index, history] : unflushed_) history.abandoned = true;
}

// How much is lost varies: a rare loss among many writes finds other bugs than a total one.
void SimImage::LosePower(std::mt19937_64& random) {
  constexpr std::array<uint64_t, 5> kLossPercents = {2, 10, 30, 60, 100};
  const uint64_t loss_percent = kLossPercents[random() % kLossPercents.size()];
  for (const auto& [index, history] : std::exchange(unflushed_, {})) {
    if (!history.abandoned && random() % 100 >= loss_percent) continue;
    const auto any_version = [&] { return history.versions[random() % history.versions.size()]; };
    if (random() % 2 == 0) {
      pages_[index] = any_version();
      continue;
    }
    auto torn = std::make_shared<Page>(*pages_[index]);
    for (uint64_t at = 0; at < kPageBytes; at += kTearBytes) {
      if (random() % 2 == 0) continue;
      const PagePtr older = any_version();
      for (uint64_t i = at; i < at + kTearBytes; ++i) (*torn)[i] = older ? (*older)[i] : '\0';
    }
    pages_[index] = std::move(torn);
  }
  if (random() % 2 == 0) Resize(flushed_size_);
  flushed_size_ = size_;
}

std::optional<uint64_t> SimImage::Find(std::string_view bytes) const {
  for (const auto& [index, page] : pages_) {
    if (!page) continue;
    const size_t at = std::string_view(page->data(), page->size()).find(bytes);
    if (at != std::string_view::npos) return (index * kPageBytes) + at;
  }
  return std::nullopt;
}

void SimImage::FlipBit(uint64_t offset) {
  PagePtr& present = pages_[offset / kPageBytes];
  auto page = present ? std::make_shared<Page>(*present) : std::make_shared<Page>();
  (*page)[offset % kPageBytes] ^= 1;
  present = std::move(page);
}

void SimImage::MakeUnreadable(uint64_t offset) { unreadable_.insert(offset / kPageBytes); }

}  // namespace nearfs::store
