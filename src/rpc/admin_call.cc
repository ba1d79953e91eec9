#include <poll.h>

#include "nearfs/model/attributes.h"
#include "nearfs/rpc/admin.h"
#include "rpc/local_socket.h"

namespace nearfs::rpc {
namespace {

std::unexpected<Error> NoAnswer(const Error& error) {
  return Fail(error.code,
              "the daemon ended without answering (" + error.Message() + "); see its log");
}

}  // namespace

Result<AdminCall> AdminCall::Connect(const std::string& path) {
  NEARFS_ASSIGN(UniqueFd socket, ConnectTo(path));
  NEARFS_ASSIGN(const ucred daemon, PeerOf(socket.get()));
  return AdminCall(std::move(socket), daemon.uid, daemon.pid);
}

Status AdminCall::Send(const admin::Request& request) {
  const Status sent = SendAll(socket_.get(), Frame(request));
  if (!sent) return NoAnswer(sent.error());
  return {};
}

bool AdminCall::Await(Duration most) const {
  pollfd readable{.fd = socket_.get(), .events = POLLIN};
  const auto milliseconds = std::chrono::ceil<std::chrono::milliseconds>(most);
  return poll(&readable, 1, static_cast<int>(milliseconds.count())) > 0;
}

Result<admin::Response> AdminCall::Receive() {
  admin::Response response;
  const Status received = ReceiveFrame(socket_.get(), response);
  if (!received) return NoAnswer(received.error());
  if (response.has_failure()) return Fail(FromWire(response.failure()));
  return response;
}

}  // namespace nearfs::rpc
