#include "fuse/answers.h"

#include <fcntl.h>

#include <chrono>

namespace nearfs::fuse {
namespace {

// What programs take for a good size of read or write. Each write costs a request.
constexpr blksize_t kPreferredBytes = 128 * kKiB;

double Seconds(Duration time) { return std::chrono::duration<double>(time).count(); }

struct stat ToStat(const cache::Stat& stat) {
  const Attributes& attributes = stat.attributes;
  struct stat out{};
  out.st_ino = Raw(stat.file);
  out.st_mode = attributes.mode;
  out.st_nlink = attributes.nlink;
  out.st_uid = attributes.uid;
  out.st_gid = attributes.gid;
  out.st_rdev = attributes.rdev;
  out.st_size = static_cast<off_t>(attributes.size);
  out.st_blksize = kPreferredBytes;
  out.st_blocks = static_cast<blkcnt_t>(attributes.sectors);
  out.st_atim = ToTimespec(attributes.atime);
  out.st_mtim = ToTimespec(attributes.mtime);
  out.st_ctim = ToTimespec(attributes.ctime);
  return out;
}

fuse_file_info ToInfo(const cache::Opened& opened) {
  fuse_file_info info{};
  info.fh = Raw(opened.handle);
  info.direct_io = opened.direct ? 1 : 0;
  info.keep_cache = 1;  // Recalls drop the pages.
  return info;
}

// The kernel will not release an open whose answer it did not get.
void ReleaseUnless(bool answered, Server& server, FileId file, HandleId handle) {
  if (answered) return;
  server.timers->Post([&server, file, handle] { server.files->Release(file, handle); });
}

}  // namespace

fuse_entry_param Lease(fuse_req_t request, const cache::Name& name, const cache::Entry& entry) {
  const auto thread = static_cast<uint32_t>(fuse_req_ctx(request)->pid);
  SubLeases& leases = *ServerOf(request).leases;
  leases.Note(name.directory, name.name, entry.ttl, thread);
  leases.Note(entry.stat.file, {}, entry.stat.ttl, thread);
  // The GETATTR that must then follow makes the kernel forget what it knew of an ACL.
  const bool doubtful =
      entry.stat.has_acl || ServerOf(request).acls->MayHoldAccessAcl(entry.stat.file);
  return {.ino = Raw(entry.stat.file),
          .attr = ToStat(entry.stat),
          .attr_timeout = doubtful ? 0 : Seconds(entry.stat.ttl),
          .entry_timeout = Seconds(entry.ttl)};
}

void AnswerDone(fuse_req_t request) {
  ServerOf(request).requests->End(request);
  fuse_reply_err(request, 0);
}

void AnswerStat(fuse_req_t request, const cache::Stat& stat) {
  Server& server = ServerOf(request);
  server.leases->Note(stat.file, {}, stat.ttl, fuse_req_ctx(request)->pid);
  server.requests->End(request);
  const struct stat converted = ToStat(stat);
  fuse_reply_attr(request, &converted, Seconds(stat.ttl));
}

void AnswerEntry(fuse_req_t request, const cache::Name& name, const cache::Entry& entry) {
  const fuse_entry_param converted = Lease(request, name, entry);
  ServerOf(request).requests->End(request);
  fuse_reply_entry(request, &converted);
}

void AnswerOpened(fuse_req_t request, FileId file, const cache::Opened& opened) {
  Server& server = ServerOf(request);
  server.requests->End(request);
  const fuse_file_info info = ToInfo(opened);
  ReleaseUnless(fuse_reply_open(request, &info) == 0, server, file, opened.handle);
}

void AnswerCreated(fuse_req_t request, const cache::Name& name, const cache::Entry& entry,
                   const cache::Opened& opened) {
  Server& server = ServerOf(request);
  const fuse_entry_param converted = Lease(request, name, entry);
  server.requests->End(request);
  const fuse_file_info info = ToInfo(opened);
  ReleaseUnless(fuse_reply_create(request, &converted, &info) == 0, server, entry.stat.file,
                opened.handle);
}

cache::OpenMode OpenModeOf(int flags) {
  const int access = flags & O_ACCMODE;
  return {.read = access != O_WRONLY,
          .write = access != O_RDONLY,
          .truncate = (flags & O_TRUNC) != 0,
          .exclusive = (flags & O_EXCL) != 0};
}

}  // namespace nearfs::fuse
