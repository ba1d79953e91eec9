#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"

namespace nearfs::rpc {

inline constexpr uint16_t kDefaultPort = 7420;

struct Address {
  std::string host;  // A name or an IP address, without brackets.
  uint16_t port = kDefaultPort;

  // HOST, HOST:PORT, [IPV6] or [IPV6]:PORT.
  static Result<Address> Parse(std::string_view text);
  // One or more, with commas between.
  static Result<std::vector<Address>> ParseList(std::string_view text);

  std::string ToString() const;

  friend bool operator==(const Address&, const Address&) = default;
};

std::string ToString(const std::vector<Address>& addresses);

// Says why a server could not listen there now, which gRPC would not.
Status CheckCanListen(const Address& address);

}  // namespace nearfs::rpc
