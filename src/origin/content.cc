#include "origin/content.h"

#include <fcntl.h>
#include <sys/xattr.h>

#include <limits>
#include <vector>

#include "nearfs/base/io.h"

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

Status Punch(RealFile& file, int fd, const wire::Mutation::Punch& punch) {
  NEARFS_TRY(CheckSpan(punch.offset(), punch.length()));
  NEARFS_TRY(file.Restat());
  const Range hole = Range::At(punch.offset(), punch.length());
  const uint64_t size = file.attributes().size;
  if (const Range inside = hole.Intersect(Range::At(0, size)); !inside.empty()) {
    const Status punched =
        CheckCall(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            static_cast<off_t>(inside.begin), static_cast<off_t>(inside.size())),
                  "punch");
    NEARFS_TRY(!punched && punched.error().code == EOPNOTSUPP ? WriteZeros(fd, inside) : punched);
  }
  return hole.end > size ? Truncate(fd, hole.end) : Status();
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
  return file.SetTimes(given(set.has_atime(), set.atime()), given(set.has_mtime(), set.mtime()));
}

// A seek past the largest size that a file system allows fails, which is the only way to learn it.
uint64_t LargestFile(const RealFile& root) {
  constexpr uint64_t kIfUnknown = 1024 * kGiB;
  const UniqueFd scratch(openat(root.fd(), ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, S_IRUSR));
  if (!scratch.valid()) return kIfUnknown;
  uint64_t largest = 0;
  for (uint64_t bit = uint64_t{1} << 62; bit != 0; bit >>= 1) {
    if (lseek(scratch.get(), static_cast<off_t>(largest | bit), SEEK_SET) >= 0) largest |= bit;
  }
  return largest;
}

}  // namespace

Result<wire::Answer::Data> ReadContent(int fd, Range range) {
  wire::Answer::Data data;
  uint64_t at = range.begin;
  while (at < range.end) {
    const off_t start = lseek(fd, static_cast<off_t>(at), SEEK_DATA);
    if (start < 0 && errno == ENXIO) break;
    const uint64_t begin = start < 0 ? at : start;
    if (begin >= range.end) break;
    // Looking for the next hole may walk a whole file's extents, so it is only done in a range
    // that starts with one. Zeros cost bandwidth; they are never wrong.
    const off_t stop = begin == range.begin ? -1 : lseek(fd, static_cast<off_t>(begin), SEEK_HOLE);
    at = stop <= static_cast<off_t>(begin) ? range.end : std::min<uint64_t>(stop, range.end);
    wire::Answer::Data::Piece& piece = *data.add_pieces();
    piece.set_offset(begin);
    piece.mutable_data()->resize(at - begin);
    NEARFS_ASSIGN(const size_t got, ReadAt(fd, begin, *piece.mutable_data()));
    if (got < at - begin) return Fail(EAGAIN);
  }
  struct stat info{};
  NEARFS_TRY(CheckCall(fstat(fd, &info), "stat"));
  if (static_cast<uint64_t>(info.st_size) < range.end) return Fail(EAGAIN);
  return data;
}

Status ChangeContent(RealFile& file, int fd, const wire::Mutation& mutation) {
  switch (mutation.kind_case()) {
    case wire::Mutation::kWrite:
      return Write(file, fd, mutation.write());
    case wire::Mutation::kPunch:
      return Punch(file, fd, mutation.punch());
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
  return FileId{mutation.write().file() | mutation.punch().file() |
                mutation.set_attributes().file() | mutation.set_xattr().file()};
}

bool ChangesBytes(const wire::Mutation& mutation) {
  return mutation.has_write() || mutation.has_punch() || mutation.set_attributes().has_size() ||
         mutation.set_attributes().has_size_limit();
}

wire::Limits ProbeLimits(const RealFile& root) {
  wire::Limits limits;
  limits.set_file_bytes(LargestFile(root));
  limits.set_privileged(geteuid() == 0);
  limits.set_xattrs(getxattr(root.proc_path().c_str(), "user.nearfs", nullptr, 0) >= 0 ||
                    errno != EOPNOTSUPP);
  limits.set_uid(geteuid());
  limits.add_gids(getegid());
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::max(getgroups(static_cast<int>(groups.size()), groups.data()), 0));
  for (const gid_t group : groups) limits.add_gids(group);
  return limits;
}

}  // namespace nearfs::origin
