#pragma once

#include <string>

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

}  // namespace nearfs::rpc
