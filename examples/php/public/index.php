<?php
// A front controller: every path that names no other script arrives here.
header('Content-Type: application/json');
echo json_encode([
    'method' => $_SERVER['REQUEST_METHOD'],
    'path' => $_SERVER['PATH_INFO'] ?? '/',
    'query' => (object) $_GET,
    'uploaded_bytes' => array_sum(array_column($_FILES, 'size')),
], JSON_UNESCAPED_SLASHES | JSON_INVALID_UTF8_SUBSTITUTE), "\n";
