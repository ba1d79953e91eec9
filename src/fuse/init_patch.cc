#include "fuse/init_patch.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cstddef>

namespace nearfs::fuse {
namespace {

// Bit 36 of the flags, which Linux knows from 6.6 on. Older kernels ignore it.
constexpr uint32_t kDirectIoAllowMmap = 1U << 4;

// The answer to INIT is written by the thread that read the request.
thread_local bool answering_init = false;

ssize_t ReadRequest(int fd, void* buffer, size_t size, void* /*user*/) {
  const ssize_t got = read(fd, buffer, size);
  answering_init = got >= static_cast<ssize_t>(sizeof(fuse_in_header)) &&
                   static_cast<const fuse_in_header*>(buffer)->opcode == FUSE_INIT;
  return got;
}

ssize_t WriteAnswer(int fd, iovec* parts, int count, void* /*user*/) {
  if (answering_init && count == 2 && parts[1].iov_len >= sizeof(fuse_init_out)) {
    auto* init = static_cast<fuse_init_out*>(parts[1].iov_base);
    init->flags |= FUSE_PARALLEL_DIROPS | FUSE_INIT_EXT;
    init->flags2 |= kDirectIoAllowMmap;
  }
  answering_init = false;
  return writev(fd, parts, count);
}

}  // namespace

Status PatchInit(fuse_session* session) {
  const fuse_custom_io io{.writev = WriteAnswer, .read = ReadRequest};
  const int error = fuse_session_custom_io(session, &io, fuse_session_fd(session));
  if (error != 0) return Fail(Error{.code = -error}.Within("set up FUSE"));
  return {};
}

}  // namespace nearfs::fuse
