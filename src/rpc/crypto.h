#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// All that we ask of OpenSSL. Keys are on P-256. Private keys and certificates are PEM; a public
// key is a compressed point.
namespace nearfs::rpc {

inline constexpr size_t kPublicKeyBytes = 33;
inline constexpr int kPeerDays = 365;  // For how long a peer's certificate is good.

// The name on every origin's certificate. Origins differ by their authority and not by their
// name, so one can be reached at any address.
inline constexpr std::string_view kOriginName = "nearfs-origin";

std::string RandomBytes(size_t count);
std::string Sha256(std::string_view bytes);

std::string NewPrivateKey();
bool IsPublicKey(std::string_view bytes);

// Nothing if the text holds no such thing. It may hold other things too.
std::optional<std::string> PublicHalfOf(std::string_view private_key);
std::optional<std::string> PublicKeyIn(std::string_view certificate);

// Negative if it has expired, or is no certificate.
int DaysLeftOf(std::string_view certificate);

enum class Role : uint8_t { kAuthority, kOrigin, kPeer };

// Follows from the key, so the key alone makes a trust anchor.
std::string AuthorityName(std::string_view public_key);

// A certificate that is good only for `role`. An authority's names itself as the issuer, whoever
// signs it. Both keys must be valid.
std::string Certify(Role role, std::string_view name, std::string_view public_key,
                    std::string_view signing_key);

}  // namespace nearfs::rpc
