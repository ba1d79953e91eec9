#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

namespace nearfs {

// No message on a link is larger.
inline constexpr uint64_t kMaxMessageBytes = 64 * kMiB;

// The code of the error with which an origin turns away a peer that it has removed.
inline constexpr int kPeerRemoved = EKEYREVOKED;

enum class Lane : uint8_t {
  kControl,  // Messages arrive in the order sent. All that grants or takes a delegation goes here.
  kData,     // File contents. Messages may overtake each other and those of the control lane.
};

// Unique within a process.
enum class ConnectionId : uint64_t {};

// One end of a connection between a cache and an origin. While it is open nothing sent is lost or
// repeated; if any part of it fails, all of it closes. Thread-safe; no call blocks, and none calls
// the Endpoint from within.
template <typename Out>
class Connection {
 public:
  virtual ~Connection() = default;

  virtual ConnectionId id() const = 0;

  // Does nothing once the connection has closed.
  virtual void Send(Lane lane, Out message) = 0;

  // Drops what has not been delivered. Both ends then get OnClose.
  virtual void Close() = 0;
};

using OriginConnection = Connection<wire::ToOrigin>;  // Held by a cache.
using CacheConnection = Connection<wire::ToCache>;    // Held by the origin.

// Who is at the far end of a CacheConnection, as proved by its certificate.
struct PeerIdentity {
  PeerId id{};
  std::string name;
  wire::Restrictions restrictions;
};

// An engine as the link sees it. Calls come from any thread and do not block. For each
// connection, OnOpen returns before the first OnMessage, and OnClose is called once, last.
template <typename In>
class Endpoint {
 public:
  virtual ~Endpoint() = default;
  virtual void OnMessage(ConnectionId connection, In message) = 0;
  virtual void OnClose(ConnectionId connection, Error why) = 0;
};

class OriginEndpoint : public Endpoint<wire::ToOrigin> {
 public:
  virtual void OnOpen(std::shared_ptr<CacheConnection> connection, PeerIdentity peer) = 0;
};

// The link keeps one connection open at a time, and opens the next by itself.
class CacheEndpoint : public Endpoint<wire::ToCache> {
 public:
  virtual void OnOpen(std::shared_ptr<OriginConnection> connection) = 0;

  // An attempt to connect failed.
  virtual void OnUnreachable(Error why) = 0;
};

}  // namespace nearfs
