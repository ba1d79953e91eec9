#pragma once

#include <optional>
#include <string>
#include <vector>

#include "nearfs/base/result.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/credentials.h"
#include "nearfs/rpc/token.h"

namespace nearfs::rpc {

// Trades a token for a certificate, in one attempt of a few seconds at most. Only an origin that
// the token vouches for gets its secret, and only the public half of `private_key` is sent.
//
// Fails with EACCES if trying again cannot help, and with EHOSTUNREACH if nothing was sent. After
// any other failure the token may have been used, and then works only with the same key.
Result<Credentials> Join(const Address& origin, const Token& token, const std::string& private_key);

// A new certificate for a cache that has joined before, from the first address that gives one. The
// old one may have expired. The token is used only if the origin has removed the peer, which then
// gets its old id back. Fails with EACCES if every address refuses.
Result<Credentials> Rejoin(const std::vector<Address>& origins, const Credentials& old,
                           const std::optional<Token>& token);

}  // namespace nearfs::rpc
