#pragma once

#include <optional>
#include <string>

#include "nearfs/base/result.h"
#include "nearfs/rpc/token.h"

namespace nearfs::rpc {

// One side's part in mutual TLS, all in PEM.
struct Credentials {
  std::string authority;  // The only certificate that this side trusts.
  std::string certificate;
  std::string private_key;
};

// The folder in which a cache keeps its credentials. The caller keeps others out of it.
class KeyFolder {
 public:
  explicit KeyFolder(std::string path) : path_(std::move(path)) {}

  // Nothing until Save has succeeded.
  Result<std::optional<Credentials>> Load() const;

  // The cache's private key, made and stored at the first call, so that a join can be repeated.
  Result<std::string> PrivateKey() const;

  // `credentials` must have the key that PrivateKey gave.
  Status Save(const Credentials& credentials) const;

 private:
  std::string path_;
};

bool AreOfSameOrigin(const Credentials& credentials, const Token& token);

}  // namespace nearfs::rpc
