#include "origin/content.h"

#include <fcntl.h>

#include <limits>
#include <vector>

#include "nearfs/base/io.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {
namespace {

constexpr uint64_t kMaxOffset = std::numeric_limits<off_t>::max();

Status CheckSpan(uint64_t offset, uint64_t length) {
  if (offset > kMaxOffset || length > kMaxOffset - offset) return Fail(EFBIG);
  return {};
}

Status Truncate(int fd, uint64_t size) {
  NEARFS_TRY(CheckSpan(size, 0));
  return CheckCall(ftruncate(fd, static_cast<off_t>(size)), "truncate");
}

Status WriteZeros(int fd, Range range) {
  const std::string zeros(std::min(range.size(), kMiB), '\0');
  for (uint64_t at = range.begin; at < range.end; at += zeros.size()) {
    NEARFS_TRY(WriteAt(fd, at, std::string_view(zeros).substr(0, range.end - at)));
  }
  return {};
}

Status Fallocate(int fd, int mode, Range range) {
  return CheckCall(fallocate(fd, mode | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(range.begin),
                             static_cast<off_t>(range.size())),
                   "fallocate");
}

Status Allocate(RealFile& file, int fd, const wire::Mutation::Allocate& allocate) {
  NEARFS_TRY(CheckSpan(allocate.offset(), allocate.length()));
  NEARFS_TRY(file.Restat());
  const Range range = Range::At(allocate.offset(), allocate.length());
  const uint64_t size = file.attributes().size;
  if (const Range inside = range.Intersect(Range::At(0, size));
      allocate.zero() && !inside.empty()) {
    // A last block that the hole covers is freed only if the hole goes on past the file's end.
    const uint64_t end = inside.end == size ? RoundUp(size, kBlockBytes) : inside.end;
    const Status punched = Fallocate(fd, FALLOC_FL_PUNCH_HOLE, {.begin = inside.begin, .end = end});
    NEARFS_TRY(!punched && punched.error().code == EOPNOTSUPP ? WriteZeros(fd, inside) : punched);
  }
  if (allocate.reserve() && !range.empty()) {
    const Status reserved = Fallocate(fd, 0, range);
    if (!reserved && reserved.error().code != EOPNOTSUPP) return reserved;
  }
  return !allocate.keep_size() && range.end > size ? Truncate(fd, range.end) : Status();
}

Status Punch(RealFile& file, int fd, const wire::Mutation::Punch& punch) {
  wire::Mutation::Allocate hole;
  hole.set_offset(punch.offset());
  hole.set_length(punch.length());
  hole.set_zero(true);
  return Allocate(file, fd, hole);
}

Status Write(RealFile& file, int fd, const wire::Mutation::Write& write) {
  NEARFS_TRY(CheckSpan(write.offset(), write.data().size()));
  const uint32_t mode = file.attributes().mode;
  if (write.drop_setuid()) NEARFS_TRY(file.SetMode(WithoutSetuid(mode)));
  return WriteAt(fd, write.offset(), write.data());
}

Status SetAttributes(RealFile& file, int fd, const wire::Mutation::SetAttributes& set) {
  NEARFS_TRY(file.Restat());
  const Attributes was = file.attributes();
  if (set.has_size()) NEARFS_TRY(Truncate(fd, set.size()));
  if (set.has_size_limit() && was.size > set.size_limit()) {
    NEARFS_TRY(Truncate(fd, set.size_limit()));
  }
  NEARFS_TRY(file.SetOwner(set.has_uid() ? set.uid() : was.uid,  //
                           set.has_gid() ? set.gid() : was.gid));
  if (set.has_mode()) {
    NEARFS_TRY(file.Restat());  // A change of owner drops the setuid bits.
    NEARFS_TRY(file.SetMode(set.mode()));
  }
  const auto given = [](bool has, const wire::Time& time) {
    return has ? std::optional(FromWire(time)) : std::nullopt;
  };
  Status timed =
      file.SetTimes(given(set.has_atime(), set.atime()), given(set.has_mtime(), set.mtime()));
  // Whoever may write may truncate, but only an owner may choose the time of that.
  return !timed && timed.error().code == EPERM && set.has_size() ? Status() : timed;
}

}  // namespace

Result<wire::Answer::Data> ReadContent(int fd, Range range) {
  struct stat info{};
  NEARFS_TRY(CheckCall(fstat(fd, &info), "stat"));
  const bool sparse = info.st_blocks * static_cast<off_t>(kSectorBytes) < info.st_size;
  wire::Answer::Data data;
  uint64_t at = range.begin;
  while (at < range.end) {
    const off_t start = lseek(fd, static_cast<off_t>(at), SEEK_DATA);
    if (start < 0 && errno == ENXIO) break;
    const uint64_t begin = start < 0 ? at : start;
    if (begin >= range.end) break;
    // Looking for the next hole may walk a whole file's extents, so it is only done where one is
    // likely. Zeros cost bandwidth; they are never wrong.
    const bool likely = sparse || begin != range.begin;
    const off_t stop = likely ? lseek(fd, static_cast<off_t>(begin), SEEK_HOLE) : -1;
    at = stop <= static_cast<off_t>(begin) ? range.end : std::min<uint64_t>(stop, range.end);
    wire::Answer::Data::Piece& piece = *data.add_pieces();
    piece.set_offset(begin);
    piece.mutable_data()->resize(at - begin);
    NEARFS_ASSIGN(const size_t got, ReadAt(fd, begin, *piece.mutable_data()));
    if (got < at - begin) return Fail(EAGAIN);
  }
  NEARFS_TRY(CheckCall(fstat(fd, &info), "stat"));
  if (static_cast<uint64_t>(info.st_size) < range.end) return Fail(EAGAIN);
  return data;
}

wire::Answer::Holes FindHoles(int fd, Range range) {
  constexpr int kMaxHoles = 1024;
  wire::Answer::Holes found;
  found.set_end(range.end);
  for (auto at = static_cast<off_t>(range.begin); std::cmp_less(at, range.end);) {
    const off_t begin = lseek(fd, at, SEEK_HOLE);
    if (begin < 0 || std::cmp_greater_equal(begin, range.end)) break;
    if (found.holes_size() == kMaxHoles) {
      found.set_end(begin);
      break;
    }
    at = lseek(fd, begin, SEEK_DATA);
    if (at < 0 && errno == ENXIO) at = lseek(fd, 0, SEEK_END);
    if (at <= begin) break;
    wire::Answer::Holes::Hole& hole = *found.add_holes();
    hole.set_begin(begin);
    hole.set_end(at);
  }
  return found;
}

Status ChangeContent(RealFile& file, int fd, const wire::Mutation& mutation) {
  switch (mutation.kind_case()) {
    case wire::Mutation::kWrite:
      return Write(file, fd, mutation.write());
    case wire::Mutation::kPunch:
      return Punch(file, fd, mutation.punch());
    case wire::Mutation::kAllocate:
      return Allocate(file, fd, mutation.allocate());
    case wire::Mutation::kSetAttributes:
      return SetAttributes(file, fd, mutation.set_attributes());
    case wire::Mutation::kSetXattr:
      return file.SetXattr(mutation.set_xattr());
    default:
      return Fail(EINVAL, "not a change of content");
  }
}

FileId ContentChanged(const wire::Mutation& mutation) {
  // Absent messages read as empty ones, so at most one of these is not zero.
  return FileId{mutation.write().file() | mutation.punch().file() | mutation.allocate().file() |
                mutation.set_attributes().file() | mutation.set_xattr().file()};
}

bool ChangesBytes(const wire::Mutation& mutation) {
  return mutation.has_write() || mutation.has_punch() || mutation.has_allocate() ||
         mutation.set_attributes().has_size() || mutation.set_attributes().has_size_limit();
}

}  // namespace nearfs::origin
