#include "nearfs/rpc/address.h"

#include <netdb.h>
#include <sys/socket.h>

#include <algorithm>
#include <memory>

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>

#include "nearfs/base/text.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::rpc {
namespace {

bool IsHost(std::string_view host) {
  return !host.empty() && std::ranges::all_of(host, [](char c) {
    return absl::ascii_isalnum(c) || std::string_view(".-_:").contains(c);
  });
}

Status TryToBind(const addrinfo& address) {
  const UniqueFd fd(socket(address.ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  if (!fd.valid() || setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      bind(fd.get(), address.ai_addr, address.ai_addrlen) != 0) {
    return Fail(errno);
  }
  return {};
}

}  // namespace

Result<Address> Address::Parse(std::string_view text) {
  const auto malformed =
      Fail(EINVAL, "'" + Printable(text) + "' is not an address; write HOST:PORT or [IPV6]:PORT");
  const bool bracketed = text.starts_with('[');
  const size_t host_end = text.find(bracketed ? ']' : ':');
  if (bracketed && host_end == std::string_view::npos) return malformed;
  const std::string_view host = bracketed ? text.substr(1, host_end - 1) : text.substr(0, host_end);
  const std::string_view rest = text.substr(host.size() + (bracketed ? 2 : 0));
  if (!IsHost(host)) return malformed;

  uint32_t port = kDefaultPort;
  if (!rest.empty() && (rest[0] != ':' || !absl::SimpleAtoi(std::string(rest.substr(1)), &port))) {
    return malformed;
  }
  if (port == 0 || port > UINT16_MAX) return malformed;
  return Address{.host = std::string(host), .port = static_cast<uint16_t>(port)};
}

Result<std::vector<Address>> Address::ParseList(std::string_view text) {
  const std::vector<std::string> parts = absl::StrSplit(std::string(text), ',');
  std::vector<Address> addresses;
  for (const std::string& part : parts) {
    NEARFS_ASSIGN(Address address, Parse(part));
    addresses.push_back(std::move(address));
  }
  return addresses;
}

std::string Address::ToString() const {
  return (host.contains(':') ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

std::string ToString(const std::vector<Address>& addresses) {
  return absl::StrJoin(addresses, ",",
                       [](std::string* out, const Address& one) { *out += one.ToString(); });
}

Status CheckCanListen(const Address& address) {
  const addrinfo hints{.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int code =
      getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found);
  if (code != 0) return Fail(EADDRNOTAVAIL, gai_strerror(code));
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);

  // A name may have addresses in a family that this host lacks, so one that works is enough. One
  // that is taken is not: callers would reach two different servers.
  Status verdict = Fail(EADDRNOTAVAIL);
  for (const addrinfo* at = found; at != nullptr; at = at->ai_next) {
    const Status bound = TryToBind(*at);
    if (!bound && bound.error().code == EADDRINUSE) return bound;
    if (!verdict) verdict = bound;
  }
  return verdict;
}

}  // namespace nearfs::rpc
