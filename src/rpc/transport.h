#pragma once

#include <chrono>
#include <memory>
#include <string_view>

#include <grpcpp/channel.h>
#include <grpcpp/server_builder.h>

#include "nearfs/model/link.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/credentials.h"

// How we set gRPC up, and what its failures mean.
namespace nearfs::rpc {

// The metadata of a Link call; service.proto explains it.
inline constexpr const char* kConnectionHeader = "nearfs-connection";
inline constexpr const char* kStreamHeader = "nearfs-stream";
inline constexpr const char* kAcceptedHeader = "nearfs-accepted";

// For TCP, TLS and the first answer together.
inline constexpr std::chrono::seconds kDialTimeout{5};

// A channel with a TCP connection of its own. Credentials with no certificate serve to join.
std::shared_ptr<grpc::Channel> NewChannel(const Address& origin, const Credentials& credentials,
                                          Lane lane);

// BuildAndStart sets `port`.
std::unique_ptr<grpc::ServerBuilder> NewServerBuilder(const Address& address,
                                                      const Credentials& credentials, int* port);

// For Explain, at a cache that has joined.
inline constexpr std::string_view kNotOurOrigin =
    "is not the one that this cache folder belongs to; check the address, or give another --cache";

// Why a call to `origin` failed, for a person. The code is EHOSTUNREACH if the call never left,
// and EACCES if the origin refused it or is another; `if_another` ends the sentence for that.
// It is kPeerRemoved if the origin has removed the caller.
Error Explain(const grpc::Status& status, const Address& origin, std::string_view if_another);

}  // namespace nearfs::rpc
