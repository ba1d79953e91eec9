// Join tokens, and the keys and certificates that strangers send.

#include <string>

#include "nearfs/base/check.h"
#include "nearfs/rpc/token.h"
#include "rpc/crypto.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  namespace rpc = nearfs::rpc;
  const std::string input(data, size);
  // No fuzzer finds the check's bytes, so the input is also tried as what lies under them.
  const std::string key = input.substr(0, rpc::kPublicKeyBytes);
  const rpc::Token wrapped{.authority_key = key, .secret = input.substr(key.size())};
  for (const std::string& text : {input, wrapped.ToString()}) {
    const auto token = rpc::Token::Parse(text);
    if (!token) continue;
    NEARFS_CHECK(rpc::Token::Parse(token->ToString()).value().secret == token->secret);
    static const std::string kSigner = rpc::NewPrivateKey();
    const std::string certificate =
        rpc::Certify(rpc::Role::kPeer, "1", token->authority_key, kSigner);
    NEARFS_CHECK(rpc::PublicKeyIn(certificate) == token->authority_key);
  }
  NEARFS_CHECK(rpc::PublicKeyIn(input) || rpc::DaysLeftOf(input) < 0);
  return 0;
}
