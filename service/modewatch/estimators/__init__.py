"""Methods that find modes, one a module.

The methods depart from their papers in these places.

Føyen and Kvammen (2018):
- Eq. 2.11 lacks the damping's minus sign, which is restored.
- Their RRLS of orders 20 to 39 reads damping low. The default here is five orders around Akaike's choice.

Lund (2023):
- Eq. 2.8 needs σ² + ω², and eq. 2.40 should be `pinv(O1) O2`. Both are corrected.

Rai (2017):
- Eq. 3.7 lacks Γ, which is corrected.
- The MM constants are those for one dimension. Here they are for the dimension at hand.
- There is no figure for the index K, the detrending window or the sparsity. Each module names its own.
- Eq. 4.5 multiplies a count by σ, which has a unit. Here σ is a share of the signal's deviation.
- The sparse dictionary's size follows the singular values' height above the noise here, and not the index K.
- The MCD subset alone drops the largest swings, so rows near it are taken back.

Bengtsson (2011):
- Eq. 4.6 lacks a square, 4.21 averages inside the modulus, and 5.3 to 5.6 take coefficients for poles. All
  are corrected.
"""
