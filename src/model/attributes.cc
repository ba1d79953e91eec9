#include "nearfs/model/attributes.h"

#include <algorithm>

namespace nearfs {

wire::Time ToWire(Timestamp time) {
  wire::Time out;
  out.set_seconds(time.seconds);
  out.set_nanos(time.nanos);
  return out;
}

Timestamp FromWire(const wire::Time& time) {
  // Larger values would mean "now" or "leave it" to utimensat.
  constexpr uint32_t kMaxNanos = 999'999'999;
  return {.seconds = time.seconds(), .nanos = std::min(time.nanos(), kMaxNanos)};
}

wire::Attributes ToWire(const Attributes& attributes) {
  wire::Attributes out;
  out.set_mode(attributes.mode);
  out.set_uid(attributes.uid);
  out.set_gid(attributes.gid);
  out.set_nlink(attributes.nlink);
  out.set_size(attributes.size);
  out.set_sectors(attributes.sectors);
  out.set_rdev(attributes.rdev);
  *out.mutable_atime() = ToWire(attributes.atime);
  *out.mutable_mtime() = ToWire(attributes.mtime);
  *out.mutable_ctime() = ToWire(attributes.ctime);
  return out;
}

Attributes FromWire(const wire::Attributes& attributes) {
  return {.mode = attributes.mode(),
          .uid = attributes.uid(),
          .gid = attributes.gid(),
          .nlink = attributes.nlink(),
          .size = attributes.size(),
          .sectors = attributes.sectors(),
          .rdev = attributes.rdev(),
          .atime = FromWire(attributes.atime()),
          .mtime = FromWire(attributes.mtime()),
          .ctime = FromWire(attributes.ctime())};
}

wire::Failure ToWire(const Error& error) {
  wire::Failure out;
  out.set_code(error.code);
  out.set_cause(error.cause);
  return out;
}

Error FromWire(const wire::Failure& failure) {
  // The kernel rejects an answer with any other code, and would take 0 for success.
  constexpr int kErrnoLimit = 512;
  const bool valid = failure.code() > 0 && failure.code() < kErrnoLimit;
  return {.code = valid ? failure.code() : EIO, .cause = failure.cause()};
}

timespec ToTimespec(Timestamp time) { return {.tv_sec = time.seconds, .tv_nsec = time.nanos}; }

Timestamp FromTimespec(const timespec& time) {
  return {.seconds = time.tv_sec, .nanos = static_cast<uint32_t>(time.tv_nsec)};
}

}  // namespace nearfs
