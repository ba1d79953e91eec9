#include "nearfs/ssd/device.h"

#include <algorithm>

#include "nearfs/base/check.h"
#include "ssd/flash.h"
#include "ssd/ftl.h"
#include "ssd/slots.h"

namespace nearfs::ssd {

class Device::Layers {
 public:
  explicit Layers(const Drive& drive)
      : page_bytes_(drive.geometry.page_bytes),
        capacity_bytes_(drive.capacity_bytes()),
        link_mb_per_s_(drive.link_mb_per_s),
        queue_(drive.queue_depth),
        buffer_(drive.write_buffer_bytes / page_bytes_),
        flash_(drive),
        ftl_(drive, flash_) {}

  Instant Submit(const Request& request) {
    NEARFS_CHECK(request.arrival >= last_arrival_);
    last_arrival_ = request.arrival;
    Instant finish = request.arrival;
    if (request.kind == Request::Kind::kFlush) {
      finish = std::max(finish, written_at_);
    } else if (request.kind == Request::Kind::kTrim) {
      Trim(request.bytes);
    } else {
      const Instant start = queue_.Take(request.arrival);
      flash_.ForgetBefore(start);
      finish = request.kind == Request::Kind::kRead ? Read(request.bytes, start)
                                                    : Write(request.bytes, start);
      queue_.Release(finish);
    }
    idle_at_ = std::max(idle_at_, finish);
    return finish;
  }

  void Age(const Request& request) {
    if (request.kind == Request::Kind::kTrim) Trim(request.bytes);
    if (request.kind != Request::Kind::kWrite) return;
    ForEachPage(request.bytes, [&](LogicalPage page, uint64_t bytes) { WritePage(page, bytes); });
  }

  Instant idle_at() const { return idle_at_; }
  uint64_t host_bytes() const { return host_bytes_; }
  const Superblocks& blocks() const { return ftl_.blocks(); }

 private:
  // Gives each page with the number of its bytes that lie in the range.
  template <typename Visit>
  void ForEachPage(Range range, Visit visit) const {
    NEARFS_CHECK(range.end <= capacity_bytes_);
    for (uint64_t page = range.begin / page_bytes_; !range.empty(); ++page) {
      const uint64_t end = std::min(range.end, (page + 1) * page_bytes_);
      visit(LogicalPage{static_cast<uint32_t>(page)}, end - range.begin);
      range.begin = end;
    }
  }

  // The link is booked when a request starts, so that no read holds it while waiting for a die.
  Instant CrossLink(uint64_t bytes, Instant start) {
    link_free_at_ = std::max(link_free_at_, start) + TransferTime(bytes, link_mb_per_s_);
    return link_free_at_;
  }

  Instant Read(Range range, Instant start) {
    const Instant fetched = flash_.Time(start, [&] {
      ForEachPage(range, [&](LogicalPage page, uint64_t /*bytes*/) { ftl_.Read(page); });
    });
    return std::max(fetched, CrossLink(range.size(), start));
  }

  Instant Write(Range range, Instant start) {
    const bool buffered = buffer_.count() > 0;
    Instant finish = start;
    ForEachPage(range, [&](LogicalPage page, uint64_t bytes) {
      const Instant sent = CrossLink(bytes, start);
      const Instant received = buffered ? buffer_.Take(sent) : sent;
      const Instant programmed = flash_.Time(received, [&] { WritePage(page, bytes); });
      if (buffered) buffer_.Release(programmed);
      finish = std::max(finish, buffered ? received : programmed);
      idle_at_ = std::max(idle_at_, programmed);
    });
    written_at_ = std::max(written_at_, finish);
    return finish;
  }

  void WritePage(LogicalPage page, uint64_t bytes) {
    ftl_.Write(page, /*partial=*/bytes < page_bytes_);
    host_bytes_ += bytes;
  }

  void Trim(Range range) {
    ForEachPage(range, [&](LogicalPage page, uint64_t bytes) {
      if (bytes == page_bytes_) ftl_.Trim(page);
    });
  }

  const uint64_t page_bytes_;
  const uint64_t capacity_bytes_;
  const double link_mb_per_s_;
  Slots queue_;
  Slots buffer_;  // One for each page.
  Flash flash_;
  Ftl ftl_;

  Instant last_arrival_;
  Instant link_free_at_;
  Instant written_at_;
  Instant idle_at_;
  uint64_t host_bytes_ = 0;
};

Device::Device(const Drive& drive) : layers_(std::make_unique<Layers>(drive)) {}
Device::~Device() = default;

Instant Device::Submit(const Request& request) { return layers_->Submit(request); }

void Device::Age(const Request& request) { layers_->Age(request); }

Instant Device::idle_at() const { return layers_->idle_at(); }

Writes Device::writes() const {
  Writes writes = layers_->blocks().writes();
  writes.host_bytes = layers_->host_bytes();
  return writes;
}

EraseCounts Device::erase_counts() const { return layers_->blocks().erase_counts(); }

}  // namespace nearfs::ssd
