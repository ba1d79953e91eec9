#pragma once

#include <sys/socket.h>

#include <string>
#include <string_view>

#include <google/protobuf/message_lite.h>

#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"

// Stream sockets in the file system, and messages on them. Paths may be of any length.
namespace nearfs::rpc {

// The socket has mode 0600, and appears at `path`, replacing what was there, already listening.
Result<UniqueFd> ListenAt(const std::string& path);
Result<UniqueFd> ConnectTo(const std::string& path);

Result<ucred> PeerOf(int socket);

// Bounds each later wait to send or receive. Zero lifts the bound.
void SetTimeout(int socket, int seconds);

std::string Frame(const google::protobuf::MessageLite& message);
Status SendAll(int socket, std::string_view bytes);

// ECONNRESET if the other end closes first.
Status ReceiveFrame(int socket, google::protobuf::MessageLite& message);

}  // namespace nearfs::rpc
