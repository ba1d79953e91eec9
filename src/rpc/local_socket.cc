#include "rpc/local_socket.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>
#include <bit>
#include <cstdio>
#include <filesystem>
#include <span>

#include "nearfs/base/range.h"

namespace nearfs::rpc {
namespace {

constexpr uint32_t kMaxFrameBytes = 1 * kGiB;
constexpr int kConnectSeconds = 5;

using Length = std::array<char, sizeof(uint32_t)>;

// Applies bind or connect to a new socket. An address holds only 108 bytes, so the socket's
// folder is named by a descriptor.
Result<UniqueFd> SocketAt(const std::filesystem::path& path, decltype(connect) attach) {
  const UniqueFd folder(open(path.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!folder.valid()) return Fail(errno);
  const std::string short_path =
      "/proc/self/fd/" + std::to_string(folder.get()) + "/" + path.filename().string();
  sockaddr_un address{.sun_family = AF_UNIX};
  if (short_path.size() >= sizeof address.sun_path) return Fail(ENAMETOOLONG);
  short_path.copy(address.sun_path, short_path.size());

  UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (!fd.valid()) return Fail(errno);
  SetTimeout(fd.get(), kConnectSeconds);  // A frozen daemon's backlog fills up.
  if (attach(fd.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0) {
    return Fail(errno);
  }
  SetTimeout(fd.get(), 0);
  return fd;
}

Status ReceiveAll(int socket, std::span<char> out) {
  while (!out.empty()) {
    const ssize_t got = recv(socket, out.data(), out.size(), 0);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return Fail(got == 0 ? ECONNRESET : errno);
    out = out.subspan(got);
  }
  return {};
}

}  // namespace

Result<UniqueFd> ListenAt(const std::string& path) {
  const std::string draft = path + ".new";
  unlink(draft.c_str());
  NEARFS_ASSIGN(UniqueFd fd, SocketAt(draft, bind));
  NEARFS_TRY(CheckCall(chmod(draft.c_str(), 0600), "chmod"));
  NEARFS_TRY(CheckCall(listen(fd.get(), SOMAXCONN), "listen"));
  NEARFS_TRY(CheckCall(rename(draft.c_str(), path.c_str()), "rename"));
  return fd;
}

Result<UniqueFd> ConnectTo(const std::string& path) { return SocketAt(path, connect); }

Result<ucred> PeerOf(int socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  NEARFS_TRY(CheckCall(getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size), "SO_PEERCRED"));
  return peer;
}

void SetTimeout(int socket, int seconds) {
  const timeval most{.tv_sec = seconds};
  for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO}) {
    setsockopt(socket, SOL_SOCKET, option, &most, sizeof most);
  }
}

std::string Frame(const google::protobuf::MessageLite& message) {
  const auto length = std::bit_cast<Length>(static_cast<uint32_t>(message.ByteSizeLong()));
  std::string frame(length.begin(), length.end());
  message.AppendToString(&frame);
  return frame;
}

Status SendAll(int socket, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) return Fail(errno);
    bytes.remove_prefix(sent);
  }
  return {};
}

Status ReceiveFrame(int socket, google::protobuf::MessageLite& message) {
  Length length{};
  NEARFS_TRY(ReceiveAll(socket, length));
  const auto size = std::bit_cast<uint32_t>(length);
  if (size > kMaxFrameBytes) return Fail(EMSGSIZE);
  std::string bytes(size, '\0');
  NEARFS_TRY(ReceiveAll(socket, bytes));
  if (!message.ParseFromString(bytes)) return Fail(EBADMSG);
  return {};
}

}  // namespace nearfs::rpc
