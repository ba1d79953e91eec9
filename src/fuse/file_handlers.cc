#include <fcntl.h>
#include <sys/file.h>

#include "fuse/answers.h"
#include "fuse/device_loop.h"

namespace nearfs::fuse {
namespace {

// From this size on, copying takes longer than waking another thread.
constexpr size_t kLargeBytes = 32 * kKiB;

void GetAttributes(fuse_req_t request, fuse_ino_t file, fuse_file_info* /*info*/) {
  Server& server = ServerOf(request);
  server.files->GetAttributes(server.requests->Begin(request, {}), FileId{file},
                              [request](const cache::Stat& stat) { AnswerStat(request, stat); });
}

void SetAttributes(fuse_req_t request, fuse_ino_t file, struct stat* wanted, int which,
                   fuse_file_info* /*info*/) {
  const auto has = [which](int bit) { return (which & bit) != 0; };
  cache::AttributeChange change;
  if (has(FUSE_SET_ATTR_MODE)) change.mode = wanted->st_mode;
  if (has(FUSE_SET_ATTR_UID)) change.uid = wanted->st_uid;
  if (has(FUSE_SET_ATTR_GID)) change.gid = wanted->st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) change.size = wanted->st_size;
  if (has(FUSE_SET_ATTR_ATIME)) change.atime = FromTimespec(wanted->st_atim);
  if (has(FUSE_SET_ATTR_MTIME)) change.mtime = FromTimespec(wanted->st_mtim);
  const Timestamp now = SystemClock().WallTime();  // Finer than the kernel's, as for writes.
  if (has(FUSE_SET_ATTR_ATIME_NOW)) change.atime = now;
  if (has(FUSE_SET_ATTR_MTIME_NOW)) change.mtime = now;
  Server& server = ServerOf(request);
  const auto truncation =
      change.size ? server.truncations->Begin(FileId{file}, fuse_req_ctx(request)->pid) : nullptr;
  server.files->SetAttributes(server.requests->Begin(request, {.directories = {FileId{file}}}),
                              FileId{file}, change,
                              [&server, request, truncation](const cache::Stat& stat) {
                                if (truncation) server.invalidator->ForgetSize(stat.file);
                                AnswerStat(request, stat);
                              });
}

void Open(fuse_req_t request, fuse_ino_t file, fuse_file_info* info) {
  Server& server = ServerOf(request);
  server.files->Open(server.requests->Begin(request, {}), FileId{file}, OpenModeOf(info->flags),
                     [request, file](const cache::Opened& opened) {
                       AnswerOpened(request, FileId{file}, opened);
                     });
}

cache::Call::Ptr BeginRead(fuse_req_t request, const cache::ReadRequest& read) {
  const auto traits =
      read.for_pages
          ? Requests::Traits{.may_be_fault = true, .file = read.file, .pages = read.range}
          : Requests::Traits{};
  return ServerOf(request).requests->Begin(request, traits);
}

void StartRead(Server& server, fuse_req_t request, const cache::Call::Ptr& call,
               const cache::ReadRequest& read) {
  const auto answer = [&server, request, read](const cache::ReadReply& reply) {
    // The kernel pads a short read with zeros, up to the size that it believes.
    const bool padded = read.for_pages && reply.data.size() < read.range.size();
    if (padded && server.truncations->Has(read.file)) {
      return server.truncations->After(read.file,
                                       [&server, request, read, again = BeginRead(request, read)] {
                                         StartRead(server, request, again, read);
                                       });
    }
    // An overtaken one does not correct that size. A failed one it repeats, and then believes.
    if (server.requests->End(request) && reply.shrank) {
      fuse_reply_err(request, ESTALE);
    } else {
      fuse_reply_buf(request, reply.data.data(), reply.data.size());
    }
  };
  server.files->Read(call, read, answer);
}

void Read(fuse_req_t request, fuse_ino_t file, size_t size, off_t offset, fuse_file_info* info) {
  if (size >= kLargeBytes) DeviceLoop::StepAside();
  // The kernel names a lock owner only for reads that go straight to a process.
  const cache::ReadRequest read{.file = FileId{file},
                                .handle = HandleId{info->fh},
                                .range = Range::At(offset, size),
                                .for_pages = info->lock_owner == 0};
  Server& server = ServerOf(request);
  StartRead(server, request, BeginRead(request, read), read);
}

void Write(fuse_req_t request, fuse_ino_t file, const char* data, size_t size, off_t offset,
           fuse_file_info* info) {
  const bool from_pages = info->writepage != 0;
  const cache::WriteRequest write{.file = FileId{file},
                                  .handle = HandleId{info->fh},
                                  .offset = static_cast<uint64_t>(offset),
                                  .data = {data, size},
                                  .append = !from_pages && (info->flags & O_APPEND) != 0,
                                  .sync = (info->flags & O_DSYNC) != 0,
                                  .from_pages = from_pages};
  if (write.sync || size >= kLargeBytes) DeviceLoop::StepAside();
  Server& server = ServerOf(request);
  server.files->Write(server.requests->Begin(request, {}), write, [&server, request, size] {
    server.requests->End(request);
    fuse_reply_write(request, size);
  });
}

void Allocate(fuse_req_t request, fuse_ino_t file, int mode, off_t offset, off_t length,
              fuse_file_info* info) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0) {
    fuse_reply_err(request, EOPNOTSUPP);
    return;
  }
  wire::Mutation::Allocate change;
  change.set_file(file);
  change.set_offset(offset);
  change.set_length(length);
  change.set_keep_size((mode & FALLOC_FL_KEEP_SIZE) != 0);
  change.set_zero((mode & kZeroing) != 0);
  change.set_reserve((mode & FALLOC_FL_PUNCH_HOLE) == 0);
  Server& server = ServerOf(request);
  server.files->Allocate(server.requests->Begin(request, {}), std::move(change), HandleId{info->fh},
                         [request] { AnswerDone(request); });
}

// The kernel passes on only SEEK_HOLE and SEEK_DATA.
void Seek(fuse_req_t request, fuse_ino_t file, off_t offset, int whence, fuse_file_info* info) {
  const cache::SeekRequest seek{.file = FileId{file},
                                .handle = HandleId{info->fh},
                                .offset = static_cast<uint64_t>(offset),
                                .for_hole = whence == SEEK_HOLE};
  Server& server = ServerOf(request);
  server.files->Seek(server.requests->Begin(request, {}), seek, [&server, request](uint64_t found) {
    server.requests->End(request);
    fuse_reply_lseek(request, static_cast<off_t>(found));
  });
}

void Sync(fuse_req_t request, fuse_ino_t file, int /*only_data*/, fuse_file_info* info) {
  DeviceLoop::StepAside();
  Server& server = ServerOf(request);
  server.files->Sync(server.requests->Begin(request, {}), FileId{file}, HandleId{info->fh},
                     [request] { AnswerDone(request); });
}

void Release(fuse_req_t request, fuse_ino_t file, fuse_file_info* info) {
  ServerOf(request).files->Release(FileId{file}, HandleId{info->fh});
  fuse_reply_err(request, 0);
}

void ApplyLock(fuse_req_t request, fuse_ino_t file, const Lock& lock, bool wait) {
  Server& server = ServerOf(request);
  const bool interruptible = wait && lock.type != LockType::kNone;
  server.files->SetLock(server.requests->Begin(request, {.ends_on_any_signal = interruptible}),
                        FileId{file}, lock, wait, [request] { AnswerDone(request); });
}

Lock ToLock(const fuse_file_info& info, const struct flock& asked) {
  const auto begin = static_cast<uint64_t>(asked.l_start);
  const LockType held = asked.l_type == F_WRLCK ? LockType::kWrite : LockType::kRead;
  return {.owner = {.token = info.lock_owner},
          .type = asked.l_type == F_UNLCK ? LockType::kNone : held,
          .range = {.begin = begin, .end = asked.l_len == 0 ? kWholeFile.end : begin + asked.l_len},
          .pid = static_cast<uint32_t>(asked.l_pid),
          .handle = HandleId{info.fh}};
}

void SetLock(fuse_req_t request, fuse_ino_t file, fuse_file_info* info, struct flock* lock,
             int wait) {
  ApplyLock(request, file, ToLock(*info, *lock), wait != 0);
}

void TestLock(fuse_req_t request, fuse_ino_t file, fuse_file_info* info, struct flock* lock) {
  Server& server = ServerOf(request);
  const auto answer = [&server, request](const std::optional<Lock>& conflict) {
    struct flock out{.l_type = F_UNLCK};
    if (conflict) {
      out.l_type = conflict->type == LockType::kWrite ? F_WRLCK : F_RDLCK;
      out.l_start = static_cast<off_t>(conflict->range.begin);
      out.l_len =
          conflict->range.end >= kWholeFile.end ? 0 : static_cast<off_t>(conflict->range.size());
      out.l_pid = static_cast<pid_t>(conflict->pid);
    }
    server.requests->End(request);
    fuse_reply_lock(request, &out);
  };
  server.files->TestLock(server.requests->Begin(request, {}), FileId{file}, ToLock(*info, *lock),
                         answer);
}

void Flock(fuse_req_t request, fuse_ino_t file, fuse_file_info* info, int operation) {
  struct flock whole{.l_type = F_UNLCK};
  if ((operation & LOCK_SH) != 0) whole.l_type = F_RDLCK;
  if ((operation & LOCK_EX) != 0) whole.l_type = F_WRLCK;
  Lock lock = ToLock(*info, whole);
  lock.owner.flock = true;
  ApplyLock(request, file, lock, (operation & LOCK_NB) == 0);
}

// Each close drops the process's locks on the file, and the kernel sends no unlock for that.
void Flush(fuse_req_t request, fuse_ino_t file, fuse_file_info* info) {
  ApplyLock(request, file, ToLock(*info, {.l_type = F_UNLCK}), /*wait=*/false);
}

}  // namespace

void AddFileHandlers(fuse_lowlevel_ops& handlers) {
  handlers.getattr = GetAttributes;
  handlers.setattr = SetAttributes;
  handlers.open = Open;
  handlers.read = Read;
  handlers.write = Write;
  handlers.fallocate = Allocate;
  handlers.lseek = Seek;
  handlers.fsync = Sync;
  handlers.fsyncdir = Sync;
  handlers.flush = Flush;
  handlers.release = Release;
  handlers.setlk = SetLock;
  handlers.getlk = TestLock;
  handlers.flock = Flock;
}

}  // namespace nearfs::fuse
